// The first half of `describe` in arrays/judging.py: a row for each input of features.cu.

KERNEL gather(float* __restrict__ rows, const Index* __restrict__ places, int count, int full,
              const Pixel* __restrict__ planes, const i1* __restrict__ odds, Real gain, Real bias,
              const Real* __restrict__ edges, const float* __restrict__ table, const int* __restrict__ patch,
              const int* __restrict__ partners, int height, int width) {
    const Index area = (Index)height * width;
    FOR_EACH(n, count) {
        const Index place = places[n];
        const unsigned line = place >> 32 ? place / width : (unsigned)place / width;  // 64-bit division is slow
        const int channel = line / height, y = line % height, x = place - (Index)line * width;
        const auto around = [&](int plane, int i) {
            return plane * area + (Index)reflect(y + patch[2 * i], height) * width + reflect(x + patch[2 * i + 1], width);
        };
        const Rows values{rows + n, count}, beliefs = values + WHOLE, facts = beliefs + WHOLE + 2 * PARTNER;
        for (int i = 0; i < (full ? WHOLE : NEAR); ++i) {
            const Index at = around(channel, i);
            values[i] = read(planes[at], gain, bias), beliefs[i] = odds[at];
        }
        for (int k = 0; k < 2; ++k) {
            const int other = partners[2 * channel + k];
            const Rows theirs = beliefs + WHOLE + k * PARTNER;
            for (int i = 0; i < INNER; ++i) theirs[i] = other == channel ? 0 : read(planes[around(other, i)], gain, bias);
            theirs[INNER] = other == channel ? UNSEEN : odds[around(other, 0)];
        }
        const float* told = table + (channel * LEVELS + level_of(planes[place], edges + channel * LEVELS)) * TABULATED;
        for (int i = 0; i < TABULATED; ++i) facts[i] = told[i];
        facts[TABULATED] = 64 - 16 * least(least(y, height - 1 - y), 4);
        facts[TABULATED + 1] = 64 - 16 * least(least(x, width - 1 - x), 4);
    }
}
