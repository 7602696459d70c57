// One thread per trace. See track.py for the method. MAX_LAGS bounds `lags`.
__device__ float atan_over_x(float x_squared)
{
    return (15.0f + 4.0f * x_squared) / (15.0f + 9.0f * x_squared);
}

extern "C" __global__ void track(
    const float* __restrict__ products, const float* __restrict__ scale, float bend_cost,
    float lag_cost, int* __restrict__ turns, float* __restrict__ shift, float* __restrict__ peak,
    int lags, long long traces, int nodes)
{
    const long long trace = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (trace >= traces) return;
    const long long origin = trace * nodes, plane = traces * nodes;
    const float never = -1e30f;
    const int middle = lags / 2;

    float total[MAX_LAGS];
    for (int l = 0; l < lags; ++l) total[l] = 0.0f;
    for (int n = 0; n < nodes; ++n) {
        float below = never;
        for (int l = 0; l < lags; ++l) {
            const float above = l + 1 < lags ? total[l + 1] : never;
            float best = total[l];
            int turn = 0;
            if (below - bend_cost > best) { best = below - bend_cost; turn = -1; }
            if (above - bend_cost > best) { best = above - bend_cost; turn = 1; }
            below = total[l];
            const float score = products[l * plane + origin + n] * scale[origin + n];
            total[l] = best + (score - lag_cost * (float)max(l - middle, middle - l));
            turns[((long long)n * lags + l) * traces + trace] = turn;  // trace last: coalesced
        }
    }

    int l = middle;
    for (int k = 0; k < lags; ++k) if (total[k] > total[l]) l = k;
    for (int n = nodes - 1; n >= 0; --n) {
        const long long at = origin + n;
        const int inside = min(max(l, 1), lags - 2);
        const float before = products[(inside - 1) * plane + at] * scale[at];
        const float here = products[inside * plane + at] * scale[at];
        const float after = products[(inside + 1) * plane + at] * scale[at];
        const float bend = 2.0f * here - before - after;
        float place = (float)l, height = 0.0f;
        if (here > 0.0f && bend > 1e-6f) {
            const float vertex = fminf(fmaxf(0.5f * (after - before) / bend, -1.0f), 1.0f);
            const float h = bend / fmaxf(4.0f * here - bend, 0.5f * bend);
            place = (float)inside + vertex * atan_over_x(4.0f * h * vertex * vertex) / atan_over_x(h);
            if (l == inside) height = fminf(here + 0.25f * (after - before) * vertex, 1.0f);
        }
        shift[at] = place - (float)middle;
        peak[at] = height;
        l += turns[((long long)n * lags + l) * traces + trace];
    }
}
