// One thread per (lag, trace, node). See correlate.py for the sum.
__device__ float sample_or_zero(const float* trace, int t, int samples)
{
    return t >= 0 && t < samples ? trace[t] : 0.0f;
}

extern "C" __global__ void correlate(
    const float* __restrict__ a, const float* __restrict__ b, int step, float* __restrict__ out,
    int lags, long long traces, int nodes, int samples)
{
    const long long at = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (at >= lags * traces * nodes) return;
    const int centre = (int)(at % nodes) * step;
    const long long origin = at / nodes % traces * samples;
    const int lag = (int)(at / nodes / traces) - lags / 2;
    const int low = lag >> 1, high = lag - low;
    a += origin;
    b += origin;
    float sum = 0.0f;
    for (int k = 1 - step; k < step; ++k) {
        const int t = centre + k;
        const float pair =
            sample_or_zero(a, t + high, samples) * sample_or_zero(b, t - low, samples)
            + sample_or_zero(a, t + low, samples) * sample_or_zero(b, t - high, samples);
        sum += (float)(step - max(k, -k)) * pair;
    }
    out[at] = sum * (0.5f / ((float)step * (float)step));
}
