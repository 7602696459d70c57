// One thread per (pair, bin, node). See differences.py for the sums.
#include "nodes.cuh"

extern "C" __global__ void differences(
    const float* __restrict__ stacks, const int* __restrict__ spans,
    const float* __restrict__ taps, int step, int side, float* __restrict__ out,
    int count, int inlines, int crosslines, int samples, int tap_count, int nodes)
{
    const long long at = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    const int across = (crosslines + side - 1) / side, pairs = count * (count - 1) / 2;
    const long long bins = (long long)((inlines + side - 1) / side) * across, plane = bins * nodes;
    if (at >= (pairs + 1) * plane) return;
    const long long bin = at / nodes % bins, traces = (long long)inlines * crosslines;
    const int centre = (int)(at % nodes) * step, pair = (int)(at / plane);
    const int down = (int)(bin / across) * side, along = (int)(bin % across) * side;
    const bool is_pair = pair < pairs;
    int first = 0, apart = pair + 1;
    while (is_pair && first + apart >= count) apart -= count - ++first;

    float square = 0.0f, number = 0.0f;
    for (int a = first; a < (is_pair ? first + 1 : count); ++a)
        for (int i = down; i < min(down + side, inlines); ++i)
            for (int j = along; j < min(along + side, crosslines); ++j) {
                const long long x = a * traces + (long long)i * crosslines + j;
                const long long y = is_pair ? x + apart * traces : x;
                for (int t = centre + 1 - step; t < centre + step; ++t) {
                    if (!inside_span(spans, x, t) || !inside_span(spans, y, t)) continue;
                    float value = 0.0f;
                    const int origin = t - tap_count / 2;
#pragma unroll 1
                    for (int s = max(origin, 0); s < min(origin + tap_count, samples); ++s)
                        value += taps[s - origin]
                            * (stacks[x * samples + s] - (is_pair ? stacks[y * samples + s] : 0.0f));
                    const float weight = (float)(step - max(t - centre, centre - t));
                    square += weight * value * value;
                    number += weight;
                }
            }
    out[at + pair * plane] = square / ((float)step * (float)step);
    out[at + (pair + 1) * plane] = number / ((float)step * (float)step);
}
