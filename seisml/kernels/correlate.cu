// One thread per (row, bin, node). See correlate.py for the sum. A null trace is all ones.
__device__ float sample_or_zero(const float* traces, long long origin, int t, int first, int stop)
{
    return t < first || t >= stop ? 0.0f : traces ? traces[origin + t] : 1.0f;
}

extern "C" __global__ void correlate(
    const float* __restrict__ a, const float* __restrict__ b, const int* __restrict__ spans,
    int step, int side, int lags, float* __restrict__ out,
    int rows, int inlines, int crosslines, int samples, int nodes)
{
    const long long at = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    const int across = (crosslines + side - 1) / side;
    const long long bins = (long long)((inlines + side - 1) / side) * across;
    if (at >= rows * bins * nodes) return;
    const int centre = (int)(at % nodes) * step, row = (int)(at / nodes / bins);
    const long long bin = at / nodes % bins;
    const int down = (int)(bin / across) * side, along = (int)(bin % across) * side;
    const int lag = row < lags ? row - lags / 2 : 0, low = lag >> 1, high = lag - low;
    const float* x = row <= lags ? a : row == lags + 1 ? b : nullptr;
    const float* y = row < lags ? b : x;
    float sum = 0.0f;
    for (int i = down; i < min(down + side, inlines); ++i)
        for (int j = along; j < min(along + side, crosslines); ++j) {
            const long long trace = (long long)i * crosslines + j, origin = trace * samples;
            const int first = spans[2 * trace], stop = spans[2 * trace + 1];
#pragma unroll 2
            for (int k = -step; k < step; ++k) {
                const float weight = (float)step - fabsf((float)k + 0.5f * (float)(lag & 1));
                sum += weight * sample_or_zero(x, origin, centre + k + high, first, stop)
                    * sample_or_zero(y, origin, centre + k - low, first, stop);
            }
        }
    out[at] = sum / ((float)step * (float)step);
}
