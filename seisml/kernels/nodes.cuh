// The value at sample `t` of a field whose nodes are `step` samples apart.
__device__ inline float between_nodes(const float* field, int t, int step)
{
    const int node = t / step, past = t - node * step;
    const float above = field[node];
    return past ? above + (float)past * (1.0f / (float)step) * (field[node + 1] - above) : above;
}

__device__ inline bool inside_span(const int* spans, long long row, int t)
{
    return t >= spans[2 * row] && t < spans[2 * row + 1];
}
