// Kernels for arrays/stencils.py. Each filters in the direction (dy, dx).

KERNEL blur(float* __restrict__ out, const float* __restrict__ image, const float* __restrict__ taps,
            int reach, int dy, int dx, int height, int width) {
    const Place p(height, width);
    if (p.outside()) return;
    float total = 0;
    for (int k = -reach; k <= reach; ++k) total += taps[k + reach] * image[p.mirrored(k * dy, k * dx)];
    out[p.here()] = total;
}
