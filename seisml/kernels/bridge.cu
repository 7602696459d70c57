// One thread per value, which looks up and down for the nearest picks.
extern "C" __global__ void bridge(
    const float* __restrict__ values, const int* __restrict__ picked, float* __restrict__ out,
    long long traces, int nodes)
{
    const long long at = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (at >= traces * nodes) return;
    const int n = (int)(at % nodes);
    const long long origin = at - n;
    int top = n, base = n;
    while (top >= 0 && !picked[origin + top]) --top;
    while (base < nodes && !picked[origin + base]) ++base;
    if (top < 0 && base == nodes) {
        out[at] = 0.0f;
        return;
    }
    if (top < 0) top = base;
    if (base == nodes) base = top;
    const float first = values[origin + top], second = values[origin + base];
    out[at] = first + (second - first) * ((float)(n - top) / (float)max(base - top, 1));
}
