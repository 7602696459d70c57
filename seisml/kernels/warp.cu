// One thread per output sample. `table` has `phases + 1` rows of TAPS sinc weights.
#include "nodes.cuh"
#define TAPS 8

extern "C" __global__ void warp(
    const float* __restrict__ traces, const float* __restrict__ shift, int step,
    const int* __restrict__ spans, int held, const float* __restrict__ table,
    float* __restrict__ out, long long count, int samples, int nodes, int phases)
{
    const long long at = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (at >= count * samples) return;
    const long long row = at / samples;
    const int t = (int)(at - row * samples), begin = spans[2 * row], end = spans[2 * row + 1];
    if (t < begin || t >= end) {
        out[at] = 0.0f;
        return;
    }
    const float* trace = traces + (at - t);
    const int slack = held ? 0 : samples + TAPS;
    const float wanted = between_nodes(shift + row * nodes, t, step);
    const float offset = fminf(fmaxf(wanted, (float)(begin - slack - t)), (float)(end - 1 + slack - t));
    const float whole = floorf(offset);
    const float* weights = table + TAPS * (int)((offset - whole) * (float)phases + 0.5f);
    const int first = t + (int)whole - (TAPS / 2 - 1);
    float sum = 0.0f;
#pragma unroll
    for (int k = 0; k < TAPS; ++k) sum += weights[k] * trace[min(max(first + k, 0), samples - 1)];
    out[at] = sum;
}
