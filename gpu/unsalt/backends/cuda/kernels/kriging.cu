// Kernels for arrays/kriging.py. All loops over samples unroll, so a system lives in registers.

struct Variogram {
    float a, b, c;

    // Less its value at no distance, which has the nugget taken off.
    __device__ float operator()(float dy, float dx) const {
        return sqrtf((a * dy + 2 * b * dx) * dy + c * dx * dx + (float)ROUNDNESS) - (sqrtf(ROUNDNESS) - (float)NUGGET);
    }
};

__device__ Variogram along_edges(float a, float b, float c) {
    const float trace = a + c + 1e-12f;
    a = a / trace + (float)ISOTROPY, b = b / trace, c = c / trace + (float)ISOTROPY;
    const float size = sqrtf(a * c - b * b);
    return {a / size, b / size, c / size};
}

KERNEL krige(float* __restrict__ out, const float* __restrict__ image, const bool* __restrict__ mask,
             const float* __restrict__ tensor, const int* __restrict__ offsets, int offset_count, int height,
             int width) {
    const Place p(height, width);
    if (p.outside()) return;
    if (!mask[p.here()]) { out[p.here()] = image[p.here()]; return; }
    const Index part = (Index)p.planes * height * width;
    const Variogram variogram = along_edges(tensor[p.here()], tensor[part + p.here()], tensor[2 * part + p.here()]);

    float dy[SAMPLES], dx[SAMPLES], values[SAMPLES];
    int found = 0, next = 0;
#pragma unroll
    for (int k = 0; k < SAMPLES; ++k) {
        dy[k] = dx[k] = values[k] = 0;
        for (; next < offset_count && found == k; ++next) {
            const int down = offsets[2 * next], right = offsets[2 * next + 1];
            if (p.holds(down, right) && !mask[p.at(p.y + down, p.x + right)])
                dy[k] = down, dx[k] = right, values[k] = image[p.at(p.y + down, p.x + right)], ++found;
        }
    }

    // Cholesky, a row at a time, carrying along the values and the target's covariances.
    float factor[SAMPLES][SAMPLES], first[SAMPLES], target[SAMPLES], prediction = values[0];
#pragma unroll
    for (int i = 1; i < SAMPLES; ++i) {
        if (i >= found) break;
        first[i] = variogram(dy[i] - dy[0], dx[i] - dx[0]);
        target[i] = first[i] + variogram(dy[0], dx[0]) - variogram(dy[i], dx[i]);
        values[i] -= values[0];
        float pivot = 2 * first[i];
#pragma unroll
        for (int j = 1; j < i; ++j) {
            float entry = first[i] + first[j] - variogram(dy[i] - dy[j], dx[i] - dx[j]);
#pragma unroll
            for (int k = 1; k < j; ++k) entry -= factor[i][k] * factor[j][k];
            factor[i][j] = entry *= factor[j][j];
            pivot -= entry * entry;
            values[i] -= entry * values[j];
            target[i] -= entry * target[j];
        }
        factor[i][i] = 1 / sqrtf(pivot);
        values[i] *= factor[i][i];
        target[i] *= factor[i][i];
        prediction += values[i] * target[i];
    }
    out[p.here()] = prediction;
}

// Planes are frames here, and `out` holds the three products one after another.
KERNEL gradient_products(float* __restrict__ out, const float* __restrict__ image, int channels, int height,
                         int width) {
    const Place p(height, width);
    if (p.outside()) return;
    float a = 0, b = 0, c = 0;
    for (int channel = 0; channel < channels; ++channel) {
        const float* plane = image + ((Index)p.plane * (channels - 1) + channel) * height * width;
        const float dy = plane[p.clamped(1, 0)] - plane[p.clamped(-1, 0)], dx = plane[p.clamped(0, 1)] - plane[p.clamped(0, -1)];
        a += dy * dy, b += dy * dx, c += dx * dx;
    }
    const Index part = (Index)p.planes * height * width;
    out[p.here()] = a, out[part + p.here()] = b, out[2 * part + p.here()] = c;
}
