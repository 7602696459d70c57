// One thread per sample, for all stacks. See blend.py for the sums. Weights are interpolated
// anew in each loop, from the cache, which spares a local array.
#include "nodes.cuh"

extern "C" __global__ void blend(
    const float* __restrict__ stacks, const float* __restrict__ weights, int step,
    const int* __restrict__ spans, const float* __restrict__ smoothed,
    const int* __restrict__ order, int sampled,
    float* __restrict__ out, int count, long long traces, int samples, int nodes, int rows)
{
    const long long at = (long long)blockIdx.x * blockDim.x + threadIdx.x, plane = traces * samples;
    if (at >= plane) return;
    const long long trace = at / samples;
    const int t = (int)(at - trace * samples);
    const auto weight = [&](int k) {
        const long long row = k * traces + trace;
        return inside_span(spans, row, t) ? between_nodes(weights + row * nodes, t, step) : 0.0f;
    };

    float total = 0.0f, mean = 0.0f, noise = 0.0f, crossed = 0.0f, rough = 0.0f;
    for (int k = 0; k < count; ++k) total += weight(k);
    total = fmaxf(total, 1e-30f);
    for (int k = 0; k < count; ++k) mean += weight(k) / total * stacks[k * plane + at];
    float sign = 1.0f, balance = 0.0f;
    for (int place = 0; place < count; ++place) {
        const int k = order[place];
        const float w = weight(k) / total, share = w * w / fmaxf(1.0f - w, 1e-3f);
        const float e = stacks[k * plane + at] - mean;
        if (sampled) {
            noise += sign * w * e;
            balance += sign * w;
            if (w > 0.0f) sign = -sign;
            continue;
        }
        noise += share * e * e;
        if (rows > 2) {
            const float r = e - smoothed[k * plane + at];
            crossed += share * e * r;
            rough += share * r * r;
        }
    }
    out[at] = mean;
    out[plane + at] = sampled ? noise / sqrtf(fmaxf(1.0f - balance * balance, 0.05f)) : noise;
    if (rows > 2) {
        out[2 * plane + at] = crossed;
        out[3 * plane + at] = rough;
    }
}
