// Kernels for arrays/lending.py. A thread answers for all three channels of its pixel, or its block.

__device__ float mean(const float (&three)[3]) { return (three[0] + three[1] + three[2]) / 3; }

KERNEL slope_products(float* __restrict__ out, const float* __restrict__ frame, int rows, int columns, int height,
                      int width) {
    const Place p(height, width);
    if (p.outside()) return;
    const auto pixel = [&](int channel, int y, int x) {
        return frame[((Index)channel * rows + clip(y, 0, rows - 1)) * columns + clip(x, 0, columns - 1)];
    };
    float sums[6] = {};
    for (int y = p.y * BLOCK; y < (p.y + 1) * BLOCK; y += PITCH)
        for (int x = p.x * BLOCK; x < (p.x + 1) * BLOCK; x += PITCH) {
            float dy[3], dx[3];
            for (int c = 0; c < 3; ++c)
                dy[c] = pixel(c, y + 1, x) - pixel(c, y - 1, x), dx[c] = pixel(c, y, x + 1) - pixel(c, y, x - 1);
            for (int c = 0; c < 3; ++c) {
                sums[c] += dy[c] * mean(dy) + dx[c] * mean(dx);
                sums[3] += (dx[c] * dx[c] + dy[c] * dy[c]) / 3;
                sums[4] += (dx[c] * dx[c] - dy[c] * dy[c]) / 3;
                sums[5] += 2 * dx[c] * dy[c] / 3;
            }
        }
    for (int n = 0; n < 6; ++n) out[(Index)n * height * width + p.here()] = sums[n];
}

struct Sweep {
    float own[4], common[4], momentum, beside, sides, corners, trust;
};

struct Traits {
    float shares[3], doubt, cosine, sine;

    __device__ Traits(const float* traits, const Place& p) {
        const int across = (p.width + BLOCK - 1) / BLOCK;
        const Index count = (Index)across * ((p.height + BLOCK - 1) / BLOCK);
        const float* first = traits + (Index)(p.y / BLOCK) * across + p.x / BLOCK;
        for (int c = 0; c < 3; ++c) shares[c] = first[c * count];
        doubt = first[3 * count], cosine = first[4 * count], sine = first[5 * count];
    }
};

// The sum of two opposite neighbours: across, down, on the falling or on the rising diagonal.
template <typename Read> __device__ float pair(Read value, const Place& p, int way) {
    const int dy = way > 0, dx = way == 1 ? 0 : way == 3 ? -1 : 1;
    return value(p.clamped(dy, dx)) + value(p.clamped(-dy, -dx));
}

KERNEL pull(float* __restrict__ pulls, const float* __restrict__ frame, const float* __restrict__ before,
            const float* __restrict__ traits, const float* __restrict__ weights, int height, int width) {
    const Place p(height, width);
    if (p.outside()) return;
    const Sweep& sweep = *(const Sweep*)weights;
    const Traits block(traits, p);
    const Index area = (Index)height * width;
    float own[3] = {}, common = 0;
    for (int c = 0; c < 3; ++c) {
        const auto pixel = [&](Index at) { return frame[c * area + at]; };
        const float across = pair(pixel, p, 0), down = pair(pixel, p, 1);
        const float falling = pair(pixel, p, 2), rising = pair(pixel, p, 3), four = 4 * pixel(p.here());
        const float bends[4] = {across + down - four, falling + rising - four, (down - across) * block.cosine,
                                (rising - falling) * block.sine};
        for (int n = 0; n < 4; ++n) own[c] += bends[n] * sweep.own[n], common += bends[n] * sweep.common[n] / 3;
    }
    for (int c = 0; c < 3; ++c) {
        const Index at = c * area + p.here();
        pulls[at] = own[c] + block.shares[c] * common + sweep.momentum * (frame[at] - before[at]);
    }
}

KERNEL step(float* __restrict__ out, const float* __restrict__ frame, const float* __restrict__ pulls,
            const bool* __restrict__ mask, const float* __restrict__ traits, const float* __restrict__ weights,
            int height, int width) {
    const Place p(height, width);
    if (p.outside()) return;
    const Sweep& sweep = *(const Sweep*)weights;
    const Traits block(traits, p);
    const Index area = (Index)height * width;
    float sides[3], corners[3], steps[3], wrong = 0, heard = block.doubt;
    for (int c = 0; c < 3; ++c) {
        const auto held = [&](Index at) { return mask[c * area + at] ? 0 : pulls[c * area + at]; };
        sides[c] = pair(held, p, 0) + pair(held, p, 1), corners[c] = pair(held, p, 2) + pair(held, p, 3);
    }
    const float common = sweep.sides * mean(sides) + sweep.corners * mean(corners);
    for (int c = 0; c < 3; ++c) {
        steps[c] = pulls[c * area + p.here()] - sweep.beside * sides[c] - block.shares[c] * common;
        if (mask[c * area + p.here()]) continue;
        wrong += block.shares[c] * steps[c];
        heard += block.shares[c] * block.shares[c];
    }
    wrong *= sweep.trust / heard;
    for (int c = 0; c < 3; ++c) {
        const Index at = c * area + p.here();
        out[at] = frame[at] + (mask[at] ? steps[c] - block.shares[c] * wrong : 0);
    }
}
