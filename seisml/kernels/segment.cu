// One thread per sample, for all stacks. `centres` and `weights` are (stack, class).
// Attributes are interpolated anew for each class, from the cache, which spares a local array.
#include "nodes.cuh"

extern "C" __global__ void segment(
    const float* __restrict__ stacks, const float* __restrict__ attributes, int step,
    const int* __restrict__ spans, const float* __restrict__ centres,
    const float* __restrict__ weights, float* __restrict__ out,
    int count, long long traces, int samples, int nodes, int classes)
{
    const long long at = (long long)blockIdx.x * blockDim.x + threadIdx.x, plane = traces * samples;
    if (at >= plane) return;
    const long long trace = at / samples;
    const int t = (int)(at - trace * samples);
    int nearest = 0;
    float least = 3e38f, total = 0.0f, share = 0.0f;
    for (int c = 0; c < classes; ++c) {
        float distance = 0.0f;
        for (int k = 0; k < count; ++k) {
            const float own = between_nodes(attributes + (k * traces + trace) * nodes, t, step);
            distance += (own - centres[k * classes + c]) * (own - centres[k * classes + c]);
        }
        if (distance < least) nearest = c;
        least = fminf(distance, least);
    }
    for (int k = 0; k < count; ++k)
        if (inside_span(spans, k * traces + trace, t)) {
            total += weights[k * classes + nearest] * stacks[k * plane + at];
            share += weights[k * classes + nearest];
        }
    out[at] = share > 0.0f ? (float)(nearest + 1) : 0.0f;
    out[plane + at] = total / fmaxf(share, 1e-30f);
}
