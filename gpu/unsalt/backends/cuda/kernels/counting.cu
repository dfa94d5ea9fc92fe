// Kernels for arrays/counting.py.

// Impulse noise sends most pairs to a few of the 65,536 bins. Each block keeps the first that it meets
// in shared memory, so that its threads do not all queue at the same global addresses.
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

KERNEL lookup(u1* __restrict__ out, const Pixel* __restrict__ plane, const Real* __restrict__ edges,
              const u1* __restrict__ table, Index count) {
    FOR_EACH(at, count) out[at] = table[level_of(plane[at], edges)];
}

KERNEL histogram(int* __restrict__ counts, const u1* __restrict__ levels, Index count) {
    __shared__ int own[LEVELS];
    for (int level = threadIdx.x; level < LEVELS; level += blockDim.x) own[level] = 0;
    __syncthreads();
    FOR_EACH(at, count) atomicAdd(&own[levels[at]], 1);
    __syncthreads();
    for (int level = threadIdx.x; level < LEVELS; level += blockDim.x)
        if (own[level]) atomicAdd(&counts[level], own[level]);
}

KERNEL pairs(int* __restrict__ all_counts, const Pixel* __restrict__ planes, const bool* __restrict__ mask,
             const Real* __restrict__ all_edges, int step, int height, int width) {
    __shared__ Tally tally;
    int* counts = all_counts + (Index)blockIdx.x * LEVELS * LEVELS;
    const Real* edges = all_edges + blockIdx.x * LEVELS;
    tally.open();
    FOR_EACH(item, (Index)((height + step - 1) / step) * width) {
        const int y = (unsigned)item / width * step, x = (unsigned)item % width;
        const Index at = ((Index)blockIdx.x * height + y) * width + x;
        if (mask[at]) continue;
        const int row = level_of(planes[at], edges) * LEVELS;
        if (x + 1 < width && !mask[at + 1]) tally.add(counts, row + level_of(planes[at + 1], edges));
        if (y + 1 < height && !mask[at + width]) tally.add(counts, row + level_of(planes[at + width], edges));
    }
    tally.close(counts);
}

// Any long run covers a pixel in every `length`. A thread tries one such, in one of the lines.
KERNEL spare_lines(bool* __restrict__ mask, const Pixel* __restrict__ plane, const Pixel* __restrict__ values,
                   double share, int length, int lines, int size, int pitch, int step) {
    const Pixel first = values[0], second = values[1];
    FOR_EACH(item, (Index)lines * (size / length)) {
        const Index origin = (Index)((unsigned)item % lines) * pitch;
        const auto pixel = [&](int at) { return plane[origin + (Index)at * step]; };
        const auto either = [&](int at) { return pixel(at) == first || pixel(at) == second; };
        const int probe = (unsigned)item / lines * length + length - 1;
        int start = probe, stop = probe, count = 0;
        while (stop < size && either(stop)) count += pixel(stop++) == first;
        while (stop > probe && start > 0 && start > probe - length && either(start - 1)) count += pixel(--start) == first;
        if (start == probe - length || stop - start < length) continue;  // an earlier probe has it, or it is short
        const double excess = count - share * (stop - start);
        if (excess * excess < 4 * share * (1 - share) * (stop - start)) continue;
        for (int at = start; at < stop; ++at)
            if (pixel(at) == (excess < 0 ? second : first)) mask[origin + (Index)at * step] = false;
    }
}
