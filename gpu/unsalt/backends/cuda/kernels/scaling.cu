// Kernels for arrays/scaling.py. A row of `table` is (gain, bias, low, high, tolerance).

KERNEL load(Real* __restrict__ image, const Pixel* __restrict__ planes, const bool* __restrict__ mask,
            const Real* __restrict__ table, int full_height, int full_width, int top, int left, int height,
            int width) {
    const Place p(height, width);
    if (p.outside()) return;
    const Index source = ((Index)p.plane * full_height + top + p.y) * full_width + left + p.x;
    const Real* scale = table + 5 * p.plane;
    const Real value = (Real)planes[source] * scale[0] - scale[1];
    image[p.here()] = mask[source] ? 0 : clip<Real>(value, -LOAD_LIMIT, LOAD_LIMIT);
}

KERNEL store(Pixel* __restrict__ out, const Real* __restrict__ estimate, const Pixel* __restrict__ planes,
             const bool* __restrict__ mask, const Real* __restrict__ table, int full_height, int full_width,
             int top, int left, int outer_height, int outer_width, int halo_top, int halo_left, int height,
             int width) {
    const Place p(height, width);
    if (p.outside()) return;
    const Index target = ((Index)p.plane * full_height + top + p.y) * full_width + left + p.x;
    const Index source = ((Index)p.plane * outer_height + halo_top + p.y) * outer_width + halo_left + p.x;
    const Real* scale = table + 5 * p.plane;
    const Real value = clip((estimate[source] + scale[1]) / scale[0], scale[2], scale[3]);
    const Pixel own = planes[target];
    const bool kept = !mask[target] || size_of(value - (Real)own) < scale[4];
    out[target] = kept ? own : (Pixel)(sizeof(Pixel) <= 2 ? rintf(value) : value);
}
