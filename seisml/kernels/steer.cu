// One thread per sample, for all volumes. See steer.py for the method. CAPACITY bounds `stencil_size`.
// The threads of a warp mostly share a trace, hence one network: they do not diverge, and their
// accesses to the local arrays coalesce.
#define FLAT 0
#define FULL 2

__device__ float cubic(const float* trace, int t, float offset, int first, int last)
{
    const float whole = floorf(offset), f = offset - whole;
    const int at = t + (int)whole;
    const float a = trace[min(max(at - 1, first), last)], b = trace[min(max(at, first), last)];
    const float c = trace[min(max(at + 1, first), last)], d = trace[min(max(at + 2, first), last)];
    const float cube = 3.0f * (b - c) + d - a, square = 2.0f * a - 5.0f * b + 4.0f * c - d;
    return b + 0.5f * f * (c - a + f * (square + f * cube));
}

extern "C" __global__ void steer(
    const float* __restrict__ volumes, const float* __restrict__ dips,
    const int* __restrict__ spans, const int* __restrict__ stencil,
    const float* __restrict__ weights, const int* __restrict__ pairs,
    const int* __restrict__ starts, int steering, int median, int top, int left,
    float* __restrict__ out, int volume_count, int inlines, int crosslines, int samples,
    int stencil_size, int rows, int columns)
{
    const long long to = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    const long long traces = (long long)inlines * crosslines, plane = traces * samples;
    const long long wanted = (long long)rows * columns * samples, place = to / samples;
    if (to >= wanted) return;
    const int t = (int)(to % samples), i = top + (int)(place / columns), j = left + (int)(place % columns);
    const long long trace = (long long)i * crosslines + j, at = trace * samples + t;

    float values[CAPACITY], offsets[CAPACITY], along[CAPACITY], across[CAPACITY];
    const float reach = (float)samples;
    offsets[0] = 0.0f;
    along[0] = steering == FLAT ? 0.0f : dips[at];
    across[0] = steering == FLAT ? 0.0f : dips[plane + at];
    for (int n = 1; n < stencil_size; ++n) {
        const int di = stencil[3 * n], dj = stencil[3 * n + 1];
        if (i + di < 0 || i + di >= inlines || j + dj < 0 || j + dj >= crosslines) continue;
        float offset = (float)di * along[0] + (float)dj * across[0];
        if (steering == FULL) {
            const long long other = trace + (long long)di * crosslines + dj;
            const int parent = stencil[3 * n + 2];
            const float si = (float)(di - stencil[3 * parent]);
            const float sj = (float)(dj - stencil[3 * parent + 1]);
            const float leaving = si * along[parent] + sj * across[parent];
            const float guess = fminf(fmaxf(offsets[parent] + leaving + 0.5f, -reach), reach);
            const long long arrival = other * samples + min(max(t + (int)floorf(guess), 0), samples - 1);
            along[n] = dips[arrival];
            across[n] = dips[plane + arrival];
            offset = offsets[parent] + 0.5f * (leaving + (si * along[n] + sj * across[n]));
        }
        offsets[n] = fminf(fmaxf(offset, -reach), reach);
    }

    for (int v = 0; v < volume_count; ++v, volumes += plane, spans += 2 * traces, out += wanted) {
        if (t < spans[2 * trace] || t >= spans[2 * trace + 1]) {
            out[to] = 0.0f;
            continue;
        }
        const float centre = volumes[at];
        float sum = weights[0] * centre, weight = weights[0];
        int count = 1;
        values[0] = centre;
        for (int n = 1; n < stencil_size; ++n) {
            const int di = stencil[3 * n], dj = stencil[3 * n + 1];
            if (i + di < 0 || i + di >= inlines || j + dj < 0 || j + dj >= crosslines) continue;
            const long long other = trace + (long long)di * crosslines + dj;
            const int first = spans[2 * other], last = spans[2 * other + 1] - 1;
            if (last < first) continue;
            const float offset = offsets[n];
            const bool inside = offset >= (float)(first - t) - 0.5f && offset <= (float)(last - t) + 0.5f;
            const float value = inside ? cubic(volumes + other * samples, t, offset, first, last) : centre;
            if (median) values[count++] = value;
            sum += weights[n] * value;
            weight += weights[n];
        }
        if (!median) {
            out[to] = sum / weight;
            continue;
        }
        for (int p = starts[count]; p < starts[count + 1]; ++p) {
            const float a = values[pairs[2 * p]], b = values[pairs[2 * p + 1]];
            values[pairs[2 * p]] = fminf(a, b);
            values[pairs[2 * p + 1]] = fmaxf(a, b);
        }
        out[to] = 0.5f * (values[(count - 1) / 2] + values[count / 2]);
    }
}
