// Kernels for arrays/lending.py. A thread answers for all three channels of its pixel, or its block.

// The place of two channels in PAIRS.
__device__ int pair_of(int a, int b) { return a == b ? a : 2 + a + b; }

KERNEL slope_products(float* __restrict__ out, const float* __restrict__ frame, int rows, int columns, int height,
                      int width) {
    const Place p(height, width);
    if (p.outside()) return;
    const auto pixel = [&](int channel, int y, int x) {
        return frame[((Index)channel * rows + clip(y, 0, rows - 1)) * columns + clip(x, 0, columns - 1)];
    };
    float sums[SUMS] = {};
    for (int y = p.y * BLOCK; y < (p.y + 1) * BLOCK; y += PITCH)
        for (int x = p.x * BLOCK; x < (p.x + 1) * BLOCK; x += PITCH) {
            float dy[3], dx[3];
            for (int c = 0; c < 3; ++c)
                dy[c] = pixel(c, y + 1, x) - pixel(c, y - 1, x), dx[c] = pixel(c, y, x + 1) - pixel(c, y, x - 1);
            for (int c = 0; c < 3; ++c) {
                for (int other = c; other < 3; ++other)
                    sums[pair_of(c, other)] += dy[c] * dy[other] + dx[c] * dx[other];
                sums[6] += dx[c] * dx[c] - dy[c] * dy[c];
                sums[7] += 2 * dx[c] * dy[c];
            }
        }
    for (int n = 0; n < SUMS; ++n) out[(Index)n * height * width + p.here()] = sums[n];
}

KERNEL traits(float* __restrict__ out, const float* __restrict__ products, int height, int width) {
    const Place p(height, width);
    if (p.outside()) return;
    const Index area = (Index)height * width;
    products += p.here(), out += p.here();
    const float unit = 1 / (products[0] + products[area] + products[2 * area] + (float)BLANK);
    float sums[SUMS], shares[3] = {1, 1, 1}, part = 0;
    for (int n = 0; n < SUMS; ++n) sums[n] = products[n * area] * unit;
    for (int power = 0; power < 3; ++power) {
        const float a = shares[0], b = shares[1], c = shares[2], lean = (a + b + c) * (float)(GREY / 3);
        for (int n = 0; n < 3; ++n)
            shares[n] = sums[pair_of(n, 0)] * a + sums[pair_of(n, 1)] * b + sums[pair_of(n, 2)] * c + lean;
    }
    const float size = sqrtf((shares[0] * shares[0] + shares[1] * shares[1] + shares[2] * shares[2]) / 3 + (float)BLANK);
    for (int n = 0; n < 3; ++n) out[n * area] = shares[n] /= size;
    for (int n = 0; n < 9; ++n) part += sums[pair_of(n / 3, n % 3)] * shares[n / 3] * shares[n % 3] / 3;
    const float rest = size_of(1 - part);
    out[3 * area] = rest / (rest + part * (float)EXPLAINED) * (float)MORE_DOUBT + (float)LEAST_DOUBT;
    out[4 * area] = sums[6], out[5 * area] = sums[7];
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
        for (int n = 0; n < 4; ++n)
            own[c] += bends[n] * sweep.own[n], common += bends[n] * sweep.common[n] * block.shares[c] / 3;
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
    float sides[3], steps[3], common = 0, wrong = 0, heard = block.doubt;
    for (int c = 0; c < 3; ++c) {
        const auto held = [&](Index at) { return mask[c * area + at] ? 0 : pulls[c * area + at]; };
        sides[c] = pair(held, p, 0) + pair(held, p, 1);
        common += (sweep.sides * sides[c] + sweep.corners * (pair(held, p, 2) + pair(held, p, 3))) * block.shares[c] / 3;
    }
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
