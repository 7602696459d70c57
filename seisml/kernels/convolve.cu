// One thread per output sample. The array is (outer, length, inner), filtered along `length`.
extern "C" __global__ void convolve(
    const float* __restrict__ values, const float* __restrict__ taps, float* __restrict__ out,
    long long outer, int length, long long inner, int tap_count)
{
    const long long at = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (at >= outer * length * inner) return;
    const int first = (int)(at / inner % length) - tap_count / 2;
    const int begin = max(0, -first), end = min(tap_count, length - first);
    float sum = 0.0f;
    for (int k = begin; k < end; ++k) sum += taps[k] * values[at + (k - tap_count / 2) * inner];
    out[at] = sum;
}
