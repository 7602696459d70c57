// One thread per (bin, sample), for all stacks. See misfit.py for the sums. Values are read anew in
// each loop, from the cache, which spares a local array.
#include "nodes.cuh"

extern "C" __global__ void misfit(
    const float* __restrict__ stacks, const float* __restrict__ precisions, int step,
    const int* __restrict__ spans, int side, float damping, float* __restrict__ out,
    int count, int inlines, int crosslines, int samples, int nodes)
{
    const long long at = (long long)blockIdx.x * blockDim.x + threadIdx.x, bin = at / samples;
    const int across = (crosslines + side - 1) / side;
    const long long plane = (long long)((inlines + side - 1) / side) * across * samples;
    if (at >= plane) return;
    const int t = (int)(at - bin * samples);
    const int down = (int)(bin / across) * side, along = (int)(bin % across) * side;
    for (int k = 0; k < 2 * count; ++k) out[k * plane + at] = 0.0f;

    for (int i = down; i < min(down + side, inlines); ++i)
        for (int j = along; j < min(along + side, crosslines); ++j) {
            float p, x, d;
            const auto read = [&](long long k) {
                const long long row = (k * inlines + i) * crosslines + j;
                const long long half = (k * ((inlines + 1) / 2) + i / 2) * ((crosslines + 1) / 2) + j / 2;
                const float* centre = stacks + row * samples + t;
                p = inside_span(spans, row, t) ? between_nodes(precisions + half * nodes, t, step) : 0.0f;
                x = centre[0];
                d = t < 2 || t >= samples - 2
                    ? 0.0f : (centre[1] - centre[-1]) * (2.0f / 3.0f) - (centre[2] - centre[-2]) * (1.0f / 12.0f);
            };
            float total = 0.0f, mean = 0.0f, mean_slope = 0.0f;
#pragma unroll 1
            for (int k = 0; k < count; ++k) {
                read(k);
                total += p;
                mean += p * x;
                mean_slope += p * d;
            }
            const float scale = 1.0f / fmaxf(total, 1e-30f);
#pragma unroll 1
            for (int k = 0; k < count; ++k) {
                read(k);
                const float rest = (total - p) * scale, weight = p * rest / fmaxf(rest * rest, 1e-6f);
                const float r = x - mean * scale, g = (mean_slope - p * d) * scale;
                out[k * plane + at] += weight * r * g;
                out[(count + k) * plane + at] += weight * (g * g + r * r * damping);
            }
        }
}
