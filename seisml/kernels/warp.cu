// One thread per output sample. `table` has `phases + 1` rows of TAPS sinc weights.
#define TAPS 8

extern "C" __global__ void warp(
    const float* __restrict__ traces, const float* __restrict__ shift,
    const float* __restrict__ table, float* __restrict__ out,
    long long count, int samples, int phases)
{
    const long long at = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (at >= count * samples) return;
    const int t = (int)(at % samples);
    const float* trace = traces + (at - t);
    const float reach = (float)(samples + TAPS);
    const float offset = fminf(fmaxf(shift[at], -reach), reach), whole = floorf(offset);
    const float* weights = table + TAPS * (int)((offset - whole) * (float)phases + 0.5f);
    const int first = t + (int)whole - (TAPS / 2 - 1);
    float sum = 0.0f;
#pragma unroll
    for (int k = 0; k < TAPS; ++k) sum += weights[k] * trace[min(max(first + k, 0), samples - 1)];
    out[at] = sum;
}
