// Kernels for arrays/counting.py.

__device__ int search(Real value, const Real* edges) {
    int level = 0;
    for (int half = LEVELS / 2; half > 0; half /= 2) level += value < edges[level + half] ? 0 : half;
    return level;
}

__device__ int level_of(Pixel value, const Real* edges) {
    return sizeof(Pixel) == 1 ? (int)value : search(value, edges);
}

// Impulse noise sends most counts to a few bins. Each block keeps the first bins that it meets in
// shared memory, so that its threads do not all queue at the same global addresses.
struct Tally {
    static const int SLOTS = 1021;  // a prime, so that rows of a 2-D histogram do not collide
    int bins[SLOTS], counts[SLOTS];

    __device__ void open() {
        for (int slot = threadIdx.x; slot < SLOTS; slot += blockDim.x) bins[slot] = -1, counts[slot] = 0;
        __syncthreads();
    }
    __device__ void add(int* histogram, int bin) {
        const int slot = bin % SLOTS, owner = atomicCAS(&bins[slot], -1, bin);
        if (owner == -1 || owner == bin) atomicAdd(&counts[slot], 1);
        else atomicAdd(&histogram[bin], 1);
    }
    __device__ void close(int* histogram) {
        __syncthreads();
        for (int slot = threadIdx.x; slot < SLOTS; slot += blockDim.x)
            if (counts[slot]) atomicAdd(&histogram[bins[slot]], counts[slot]);
    }
};

KERNEL lookup_bytes(u1* out, const Pixel* plane, const Real* edges, const u1* table, Index count) {
    FOR_EACH(at, count) out[at] = table[level_of(plane[at], edges)];
}

KERNEL lookup_floats(float* out, const Pixel* plane, const Real* edges, const float* table, Index count) {
    FOR_EACH(at, count) out[at] = table[level_of(plane[at], edges)];
}

KERNEL histogram(int* counts, const Pixel* codes, int bins, Index count) {
    __shared__ Tally tally;
    tally.open();
    FOR_EACH(at, count) if (codes[at] < bins) tally.add(counts, codes[at]);
    tally.close(counts);
}

KERNEL pairs(int* all_counts, const Pixel* planes, const bool* mask, const Real* all_edges,
             int step, int height, int width) {
    __shared__ Tally tally;
    int* counts = all_counts + (Index)blockIdx.y * LEVELS * LEVELS;
    const Real* edges = all_edges + blockIdx.y * LEVELS;
    tally.open();
    FOR_EACH(item, (Index)((height + step - 1) / step) * width) {
        const int y = item / width * step, x = item % width;
        const Index at = ((Index)blockIdx.y * height + y) * width + x;
        if (mask[at]) continue;
        const int row = level_of(planes[at], edges) * LEVELS;
        if (x + 1 < width && !mask[at + 1]) tally.add(counts, row + level_of(planes[at + 1], edges));
        if (y + 1 < height && !mask[at + width]) tally.add(counts, row + level_of(planes[at + width], edges));
    }
    tally.close(counts);
}

KERNEL isolated(int* counts, const Pixel* plane, const bool* mask, const Real* edges,
                Real floor_height, int radius, int step, int height, int width) {
    __shared__ Tally tally;
    const int side = 2 * radius + 1, across = width - side + 1;
    tally.open();
    FOR_EACH(item, (Index)(height - side + 1) * across) {
        const int top = item / across, left = item % across;
        const Index corner = (Index)top * width + left, middle = corner + (Index)radius * width + radius;
        Real low = plane[corner], high = low;
        bool hidden = false;
        for (int dy = 0; dy < side; ++dy)
            for (int dx = 0; dx < side; ++dx) {
                const Index at = corner + (Index)dy * width + dx;
                hidden |= mask[at];
                if (at != middle) low = least(low, (Real)plane[at]), high = most(high, (Real)plane[at]);
            }
        if (hidden) continue;
        const Real margin = (Real)ISOLATION * (high - low) + floor_height;
        const Real centre = plane[middle], above = high + margin, below = low - margin;
        if (centre > above || centre < below) tally.add(counts, (centre < below) * LEVELS + search(centre, edges));
        if (top % step == 0) {
            tally.add(counts, 2 * LEVELS + search(above, edges));
            tally.add(counts, 3 * LEVELS + search(below, edges));
        }
    }
    tally.close(counts);
}
