// Kernels for arrays/filling.py.

// Search outwards ring by ring. One key orders by distance, then column, then row.
KERNEL nearest(Real* __restrict__ filled, u1* __restrict__ squared, const Real* __restrict__ image,
               const bool* __restrict__ mask, int height, int width) {
    const Place p(height, width);
    if (p.outside()) return;
    int best = mask[p.here()] ? 255 << 10 | REACH << 5 | REACH : REACH << 5 | REACH;
    for (int ring = 1; ring <= REACH && ring * ring <= best >> 10; ++ring)
        for (int dy = -ring; dy <= ring; ++dy)
            for (int dx = -ring; dx <= ring; dx += size_of(dy) == ring ? 1 : 2 * ring)
                if (p.holds(dy, dx) && !mask[p.at(p.y + dy, p.x + dx)])
                    best = least(best, (dy * dy + dx * dx) << 10 | (dx + REACH) << 5 | (dy + REACH));
    filled[p.here()] = image[p.at(p.y + (best & 31) - REACH, p.x + (best >> 5 & 31) - REACH)];
    squared[p.here()] = best >> 10;
}

__device__ Real beside(const Real* image, const Place& p) {
    return (image[p.clamped(-1, 0)] + image[p.clamped(1, 0)]) + (image[p.clamped(0, -1)] + image[p.clamped(0, 1)]);
}

KERNEL average(Real* __restrict__ out, const Real* __restrict__ image, const u1* __restrict__ squared,
               const u1* __restrict__ schedule, int step, int steps, int height, int width) {
    const Place p(height, width);
    if (p.outside()) return;
    const bool active = squared[p.here()] >= schedule[p.plane * steps + step];
    out[p.here()] = active ? beside(image, p) / 4 : image[p.here()];
}

// A block works out each curvature once, for its pixels and a ring around them.
KERNEL relax(Real* __restrict__ out, Real* __restrict__ velocity, const Real* __restrict__ image,
             const bool* __restrict__ mask, Real step, Real momentum, int height, int width) {
    __shared__ Real pixels[BLOCK_ROWS + 4][BLOCK_COLUMNS + 4], curvatures[BLOCK_ROWS + 2][BLOCK_COLUMNS + 2];
    const Place p(height, width);
    const int top = p.y - threadIdx.y, left = p.x - threadIdx.x;
    for (int v = threadIdx.y; v < BLOCK_ROWS + 4; v += BLOCK_ROWS)
        for (int u = threadIdx.x; u < BLOCK_COLUMNS + 4; u += BLOCK_COLUMNS)
            pixels[v][u] = image[p.at(clip(top + v - 2, 0, height - 1), clip(left + u - 2, 0, width - 1))];
    __syncthreads();
    for (int v = threadIdx.y; v < BLOCK_ROWS + 2; v += BLOCK_ROWS)
        for (int u = threadIdx.x; u < BLOCK_COLUMNS + 2; u += BLOCK_COLUMNS) {
            const int y = clip(top + v - 1, 0, height - 1) - top + 2, x = clip(left + u - 1, 0, width - 1) - left + 2;
            curvatures[v][u] = 4 * pixels[y][x] - ((pixels[y - 1][x] + pixels[y + 1][x]) + (pixels[y][x - 1] + pixels[y][x + 1]));
        }
    __syncthreads();
    if (p.outside()) return;
    const int y = threadIdx.y + 1, x = threadIdx.x + 1;
    Real change = 0;
    if (mask[p.here()]) {
        const Real around = (curvatures[y - 1][x] + curvatures[y + 1][x]) + (curvatures[y][x - 1] + curvatures[y][x + 1]);
        velocity[p.here()] = change = momentum * velocity[p.here()] - step * (4 * curvatures[y][x] - around);
    }
    out[p.here()] = pixels[y + 1][x + 1] + change;
}

KERNEL steer(Real* __restrict__ out, const Real* __restrict__ image, const bool* __restrict__ mask, Real along,
             Real across, Real caution, int height, int width) {
    const Place p(height, width);
    if (p.outside()) return;
    const Real a = image[p.clamped(-1, -1)], up = image[p.clamped(-1, 0)], b = image[p.clamped(-1, 1)];
    const Real left = image[p.clamped(0, -1)], own = image[p.here()], right = image[p.clamped(0, 1)];
    const Real c = image[p.clamped(1, -1)], down = image[p.clamped(1, 0)], d = image[p.clamped(1, 1)];
    const Real dx = 2 * (right - left) + (b - a) + (d - c), dy = 2 * (down - up) + (c - a) + (d - b);
    const Real xx = left + right - 2 * own, yy = up + down - 2 * own, xy = ((a - b) + (d - c)) / 4;
    const Real slope = dx * dx + dy * dy, tangent = xx * dy * dy - 2 * xy * dx * dy + yy * dx * dx;
    const Real size = slope + caution * (xx * xx + 2 * xy * xy + yy * yy) + (Real)FLAT;
    const Real change = (along * tangent - across * ((xx + yy) * slope - tangent)) / size;
    const Real low = least(least(up, down), least(left, right)), high = most(most(up, down), most(left, right));
    out[p.here()] = mask[p.here()] ? clip(own + change, low, high) : own;
}

// Whether no pixel is clean in or beside the cell that starts at (top, left).
__device__ bool is_deep(const bool* mask, int top, int left, int height, int width) {
    for (int y = most(top - CELL, 0); y < least(top + 2 * CELL, height); ++y)
        for (int x = most(left - CELL, 0); x < least(left + 2 * CELL, width); ++x)
            if (!mask[(Index)y * width + x]) return false;
    return true;
}

// Each block leaves (lowest clean, highest clean, masked pixels, deep cells) for the host to sum.
KERNEL census(double* __restrict__ partial, const Pixel* __restrict__ planes, const bool* __restrict__ masks,
              Real bottom, Real top, int height, int width) {
    __shared__ Real lows[THREADS], highs[THREADS];
    __shared__ int masked[THREADS], deep[THREADS];
    const Pixel* plane = planes + (Index)blockIdx.x * height * width;
    const bool* mask = masks + (Index)blockIdx.x * height * width;
    const int across = (width + CELL - 1) / CELL, down = (height + CELL - 1) / CELL, own = threadIdx.x;
    Real low = top, high = bottom;
    int hidden = 0, hollow = 0;
    FOR_EACH(cell, (Index)across * down) {
        const int first_row = (unsigned)cell / across * CELL, first_column = (unsigned)cell % across * CELL;
        bool empty = true;
        for (int y = first_row; y < least(first_row + CELL, height); ++y)
            for (int x = first_column; x < least(first_column + CELL, width); ++x) {
                const Index at = (Index)y * width + x;
                if (mask[at]) { ++hidden; continue; }
                low = least(low, (Real)plane[at]);
                high = most(high, (Real)plane[at]);
                empty = false;
            }
        hollow += empty && is_deep(mask, first_row, first_column, height, width);
    }
    lows[own] = low, highs[own] = high, masked[own] = hidden, deep[own] = hollow;
    for (int half = THREADS / 2; half > 0; half /= 2) {
        __syncthreads();
        if (own < half) {
            lows[own] = least(lows[own], lows[own + half]);
            highs[own] = most(highs[own], highs[own + half]);
            masked[own] += masked[own + half];
            deep[own] += deep[own + half];
        }
    }
    if (own == 0) {
        double* row = partial + 4 * ((Index)blockIdx.x * gridDim.y + blockIdx.y);
        row[0] = lows[0], row[1] = highs[0], row[2] = masked[0], row[3] = deep[0];
    }
}
