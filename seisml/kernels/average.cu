// One thread per sample, for all stacks.
#include "nodes.cuh"

extern "C" __global__ void average(
    const float* __restrict__ stacks, const int* __restrict__ spans, int leave_out,
    float* __restrict__ out, int count, long long traces, int samples)
{
    const long long at = (long long)blockIdx.x * blockDim.x + threadIdx.x, plane = traces * samples;
    if (at >= plane) return;
    const long long trace = at / samples;
    const int t = (int)(at - trace * samples);
    float total = 0.0f, fold = 0.0f;
    for (int k = 0; k < count; ++k)
        if (inside_span(spans, k * traces + trace, t)) {
            total += stacks[k * plane + at];
            fold += 1.0f;
        }
    const float mean = total / fmaxf(fold, 1.0f), share = 1.0f / fmaxf(fold - 1.0f, 1.0f);
    for (int k = 0; k < (leave_out ? count : 1); ++k) {
        const bool is_left_out = leave_out && inside_span(spans, k * traces + trace, t);
        out[k * plane + at] = is_left_out ? (total - stacks[k * plane + at]) * share : mean;
    }
}
