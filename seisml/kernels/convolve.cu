// One thread per output sample. convolve.py launches it for one axis at a time.
// More unrolling would cost registers, and with them the occupancy that hides its reads.
extern "C" __global__ void convolve(
    const float* __restrict__ values, const float* __restrict__ down,
    const float* __restrict__ across, const float* __restrict__ along, int top,
    float* __restrict__ out, long long volumes, int inlines, int crosslines, int samples, int rows,
    int down_count, int across_count, int along_count)
{
    const long long at = (long long)blockIdx.x * blockDim.x + threadIdx.x, trace = at / samples;
    if (trace >= volumes * rows * crosslines) return;
    const int i = top + (int)(trace / crosslines % rows) - down_count / 2;
    const int j = (int)(trace % crosslines) - across_count / 2;
    const int t = (int)(at - trace * samples) - along_count / 2;
    const long long line = (long long)crosslines * samples;
    const long long corner = (trace / crosslines / rows * inlines + i) * line + (long long)j * samples + t;
    float sum = 0.0f;
#pragma unroll 1
    for (int a = max(0, -i); a < min(down_count, inlines - i); ++a)
#pragma unroll 1
        for (int b = max(0, -j); b < min(across_count, crosslines - j); ++b)
#pragma unroll 2
            for (int c = max(0, -t); c < min(along_count, samples - t); ++c)
                sum += down[a] * across[b] * along[c] * values[corner + a * line + b * samples + c];
    out[at] = sum;
}
