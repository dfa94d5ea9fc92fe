// The kernel for `layer` in arrays/judging.py. No sum is rounded, so fusing changes nothing.

KERNEL layer(float* __restrict__ out, const Pixel* __restrict__ inputs, const float* __restrict__ weights,
             const float* __restrict__ bias, float step, int depth, int outputs, int count, int low, int high) {
    const int first = most(least((int)blockIdx.x * OUTPUTS, outputs - OUTPUTS), 0), own = least(outputs, OUTPUTS);
    FOR_EACH(n, count) {
        float sums[OUTPUTS] = {};
        for (int i = 0; i < depth; ++i) {
            const float input = inputs[(Index)i * count + n], *row = weights + i * outputs + first;
#pragma unroll
            for (int k = 0; k < OUTPUTS; ++k) sums[k] = fmaf(input, k < own ? row[k] : 0, sums[k]);
        }
#pragma unroll
        for (int k = 0; k < OUTPUTS; ++k)
            if (k < own) out[(Index)(first + k) * count + n] = clip<float>(rintf((sums[k] + bias[first + k]) * step), low, high);
    }
}
