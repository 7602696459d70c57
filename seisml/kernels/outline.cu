// One thread per trace, which reads only its mutes.
extern "C" __global__ void outline(
    const float* __restrict__ traces, int* __restrict__ out, long long count, int samples)
{
    const long long row = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (row >= count) return;
    const float* trace = traces + row * samples;
    int first = 0, stop = samples;
    while (stop && trace[stop - 1] == 0.0f) --stop;
    while (first < stop && trace[first] == 0.0f) ++first;
    out[2 * row] = first;
    out[2 * row + 1] = stop;
}
