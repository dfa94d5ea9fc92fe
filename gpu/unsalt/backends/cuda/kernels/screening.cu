// Kernels for `screen` in arrays/judging.py. The first two fill a tile with a margin of 5 and of 3.

__device__ float middle(float a, float b, float c) { return most(least(a, b), least(most(a, b), c)); }

// Of three down the columns, and then of three along the row.
template <typename Source> __device__ float median_of_nine(Source at) {
    const auto column = [&](int dx) { return middle(at(-1, dx), at(0, dx), at(1, dx)); };
    return middle(column(-1), column(0), column(1));
}

// The thread's own pixel and those around it, in a tile that has `extra` more all round.
__device__ float wider(const float* tile, const Place& p, int extra, int dy, int dx) {
    return tile[((Index)p.plane * (p.height + 2 * extra) + p.y + extra + dy) * (p.width + 2 * extra) + p.x + extra + dx];
}

KERNEL residuals(float* __restrict__ narrow, float* __restrict__ residual, const Pixel* __restrict__ planes,
                 Real gain, Real bias, int full_height, int full_width, int top, int left, int height,
                 int width) {
    const Place p(height, width);
    if (p.outside()) return;
    const auto at = [&](int dy, int dx) {
        const int y = reflect(top + p.y - 5 + dy, full_height), x = reflect(left + p.x - 5 + dx, full_width);
        return read(planes[((Index)p.plane * full_height + y) * full_width + x], gain, bias);
    };
    const float median = median_of_nine(at);
    narrow[p.here()] = median, residual[p.here()] = size_of(at(0, 0) - median);
}

KERNEL spreads(float* __restrict__ spread, const float* __restrict__ residual, int height, int width) {
    const Place p(height, width);
    if (p.outside()) return;
    spread[p.here()] = median_of_nine([&](int dy, int dx) { return wider(residual, p, 2, 2 * dy, 2 * dx); });
}

KERNEL heights(u1* __restrict__ out, const float* __restrict__ narrow, const float* __restrict__ residual,
               const float* __restrict__ spreads, const float* __restrict__ floors,
               const Pixel* __restrict__ planes, Real gain, Real bias, int full_height, int full_width,
               int top, int left, int height, int width) {
    const Place p(height, width);
    if (p.outside()) return;
    const Index target = ((Index)p.plane * full_height + top + p.y) * full_width + left + p.x;
    const float wide = median_of_nine([&](int dy, int dx) { return wider(narrow, p, 5, 2 * dy, 2 * dx); });
    const auto at = [&](int dy, int dx) {
        const int y = reflect(top + p.y + dy, full_height), x = reflect(left + p.x + dx, full_width);
        return read(planes[((Index)p.plane * full_height + y) * full_width + x], gain, bias);
    };
    const float towering = (at(0, 0) - most(most(at(-6, 0), at(6, 0)), most(at(0, -6), at(0, 6)))) * (float)TOWERING;
    const float excess = at(0, 0) - wide, broad = size_of(excess) * (float)BROAD;
    const auto column = [&](int dx) { return wider(spreads, p, 3, -3, dx) + wider(spreads, p, 3, 0, dx) + wider(spreads, p, 3, 3, dx); };
    const float spread = column(-3) + column(0) + column(3), *limits = floors + 3 * p.plane;
    const float threshold = most(least(spread * (float)SPREAD + limits[0], limits[2]), limits[1]);
    const float ratio = most(most(wider(residual, p, 5, 0, 0), broad), towering) / threshold;
    const int usual = size_of(excess) > threshold * (float)FAINT ? DIPPED + (excess > 0) : ratio > 0 ? USUAL : (spread > 0) * MEDIAN;
    out[target] = ratio > 1 ? (int)least(octaves(ratio) * 8 + 3, 127.0f) * 2 + (excess > 0) : usual;
}
