// The kernel for `layer` in arrays/judging.py. No sum is rounded, so fusing changes nothing.

// `Own` outputs from `first` on, each summed in a register.
template <int Own>
__device__ void sum(float* out, const Pixel* inputs, const float* weights, const float* bias, float step, int depth,
                    int outputs, int count, int low, int high, int first) {
    FOR_EACH(n, count) {
        float sums[Own] = {};
        for (int i = 0; i < depth; ++i) {
            const float input = inputs[(Index)i * count + n], *row = weights + i * outputs + first;
#pragma unroll
            for (int k = 0; k < Own; ++k) sums[k] = fmaf(input, row[k], sums[k]);
        }
#pragma unroll
        for (int k = 0; k < Own; ++k)
            out[(Index)(first + k) * count + n] = clip<float>(rintf((sums[k] + bias[first + k]) * step), low, high);
    }
}

KERNEL layer(float* __restrict__ out, const Pixel* __restrict__ inputs, const float* __restrict__ weights,
             const float* __restrict__ bias, float step, int depth, int outputs, int count, int low, int high) {
    if (outputs < OUTPUTS) {
        for (int k = 0; k < outputs; ++k) sum<1>(out, inputs, weights, bias, step, depth, outputs, count, low, high, k);
    } else {
        const int first = least((int)blockIdx.x * OUTPUTS, outputs - OUTPUTS);
        sum<OUTPUTS>(out, inputs, weights, bias, step, depth, outputs, count, low, high, first);
    }
}
