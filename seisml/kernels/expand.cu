// One thread per output sample.
#include "nodes.cuh"

extern "C" __global__ void expand(
    const float* __restrict__ field, const int* __restrict__ spans, int step,
    float* __restrict__ out, long long traces, int nodes, int samples)
{
    const long long at = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (at >= traces * samples) return;
    const long long trace = at / samples;
    const int t = (int)(at - trace * samples);
    out[at] = inside_span(spans, trace, t) ? between_nodes(field + trace * nodes, t, step) : 0.0f;
}
