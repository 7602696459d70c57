// One thread per output sample. See `sinc_polynomials` in warp.py for `table`.
#include "nodes.cuh"
#define TAPS 8

extern "C" __global__ void warp(
    const float* __restrict__ traces, const float* __restrict__ shift, int step,
    const int* __restrict__ spans, int held, const float* __restrict__ table,
    float* __restrict__ out, long long count, int samples, int nodes)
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
    const float whole = floorf(offset), f = offset - whole, u = f - 0.5f;
    const int first = t + (int)whole - (TAPS / 2 - 1);
    float even = 0.0f, odd = 0.0f, above = 0.0f, below = 0.0f;
#pragma unroll
    for (int k = 0; k < TAPS / 2; ++k) {
        above = trace[min(max(first + k, 0), samples - 1)];
        below = trace[min(max(first + TAPS - 1 - k, 0), samples - 1)];
        even += (table[4 * k] + table[4 * k + 2] * (u * u)) * (above + below);
        odd += (table[4 * k + 1] + table[4 * k + 3] * (u * u)) * (above - below);
    }
    out[at] = above + f * (below - above + (1.0f - f) * (even + u * odd));
}
