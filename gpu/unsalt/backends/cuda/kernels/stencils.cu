// Kernels for arrays/stencils.py. Each filters in the direction (dy, dx).

KERNEL blur(float* out, const float* image, const float* taps, int reach, int dy, int dx, int height, int width) {
    const Place p(height, width);
    if (p.outside()) return;
    float total = 0;
    for (int k = -reach; k <= reach; ++k) total += taps[k + reach] * image[p.mirrored(k * dy, k * dx)];
    out[p.here()] = total;
}

KERNEL median(float* out, const float* image, int dy, int dx, int height, int width) {
    const Place p(height, width);
    if (p.outside()) return;
    const float a = image[p.mirrored(-2 * dy, -2 * dx)], b = image[p.mirrored(-dy, -dx)], c = image[p.here()];
    const float d = image[p.mirrored(dy, dx)], e = image[p.mirrored(2 * dy, 2 * dx)];
    const float f = most(least(a, b), least(c, d)), g = least(most(a, b), most(c, d));
    out[p.here()] = most(least(f, g), least(most(f, g), e));
}
