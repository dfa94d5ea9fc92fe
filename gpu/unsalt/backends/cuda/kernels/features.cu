// arrays/features.py, for one candidate in each thread. The order of operations is the same.

enum { FLOOR, TYPICAL, CONTRAST, LOW, HIGH, BASE, STEP, PLAIN };

__device__ float size(float ratio) { return octaves(ratio + 1) * 12; }
__device__ float squash(float ratio) { return ratio < 0 ? -size(-ratio) : size(ratio); }
__device__ float belief(float odds) { return odds < KNOWN ? clip(odds, -32.0f, 32.0f) + 32 : 96; }

// Every value is tried as the pivot, which gives the same median without a sort.
__device__ float weighted_median(const Rows values, const Rows weights) {
    float total = 0, median = values[1];
    for (int i = 1; i < NEAR; ++i) total += weights[i], median = most(median, values[i]);
#pragma unroll 1
    for (int i = 1; i < NEAR; ++i) {
        float above = 0;
        for (int j = 1; j < NEAR; ++j) above += values[j] > values[i] ? weights[j] : 0;
        if (!(above * 2 > total)) median = least(median, values[i]);
    }
    return median;
}

struct Candidate {
    i1* out;
    const Rows values, odds, partners, facts, trust, weights, gaps;
    const int *rings, *sides, *lines;
    float own, middle, unit;

    __device__ void put(float feature) { *out = (i1)rintf(clip(feature, -127.0f, 127.0f)), out += values.count; }
    __device__ float seen(int i, float feature) const { return odds[i] < KNOWN ? feature : 0; }
    __device__ float place(float value) const { return (value - facts[LOW]) / (facts[HIGH] - facts[LOW] + facts[FLOOR]) * 96 - 48; }

    __device__ void describe(int wanted) {
        for (int i = 0; i < (wanted > BRIEF ? WHOLE : NEAR); ++i) trust[i] = clip((16 - odds[i]) * (1.0f / 32), 0.0f, 1.0f);
        for (int i = 1; i < NEAR; ++i) weights[i] = (odds[i] < KNOWN ? trust[i] + 1.0f / 32 : 1.0f / 1024) * (i < INNER ? 2 : 1);
        own = values[0], middle = weighted_median(values, weights);
        for (int i = 0; i < NEAR; ++i) gaps[i] = size_of(values[i] - middle);
        unit = 1 / (weighted_median(gaps, weights) + facts[FLOOR]);
        glance(), colour();
        if (wanted > BRIEF) surroundings(), predictions(), details(wanted > MEDIUM);
    }

    __device__ void glance() {
        const float height = size_of(own - middle);
        for (int i = 0; i < NEAR; ++i) put(seen(i, squash((values[i] - middle) * unit)));
        for (int i = 1; i < NEAR; ++i) put(size(size_of(values[i] - own) * unit * 4) - 32);
        for (int i = 0; i < INNER; ++i) put(belief(odds[i]));
        put(place(own)), put(place(middle));
        put(own < facts[HIGH] ? 0 : 48), put(own > facts[LOW] ? 0 : 48);
        put(size(facts[TYPICAL] * unit * 8)), put(size(facts[STEP] * unit * 8));
        put(size(facts[CONTRAST] * unit) * 0.5f), put(size((facts[HIGH] - facts[LOW]) * unit) * 0.5f);
        put(squash((middle - facts[BASE]) * unit)), put(size(most(middle - facts[LOW], 0.0f) * unit) * 0.5f);
        put(size(height * unit)), put(size(height / (facts[CONTRAST] + facts[FLOOR]) * 32));
        put(size(height / (facts[TYPICAL] + facts[FLOOR]))), put(size((facts[HIGH] - own) * unit) * 0.5f);
        put(odds[0] * 0.5f);
        for (int i = PLAIN; i < FACTS; ++i) put(facts[i]);
    }

    __device__ void colour() {
        for (int first = 0; first < 2 * PARTNER; first += PARTNER) {
            const Rows theirs = partners + first;
            for (int i = 1; i < INNER; ++i) put(squash((theirs[0] - theirs[i]) * unit));
            for (int k = 0; k < 4; ++k) {
                const float change = (own - values[sides[k]]) - (theirs[0] - theirs[sides[k]]);
                put(facts[PLAIN] > 0 ? squash(change * unit * 2) : 0);
            }
            put(belief(theirs[INNER])), put(facts[PLAIN] > 0 ? place(theirs[0]) : 0);
        }
    }

    __device__ void surroundings() {
        for (int ring = 1; rings[ring - 1] < WHOLE; ++ring) {
            float same = 0, trusted = 0, spread = 0;
            for (int i = rings[ring - 1]; i < rings[ring]; ++i) {
                same += size_of(values[i] - own) * unit < 1.0f / 64;
                trusted += trust[i];
                spread += trust[i] * size(size_of(values[i] - middle) * unit * 2);
            }
            const float share = 96 / (rings[ring] - rings[ring - 1]);
            put(same * share), put(96 - trusted * share), put(spread / (trusted + 0.25f));
        }
        for (int line = 0; line < 4; ++line) {
            float apart = 0;
            for (int k = 0; k < 12; ++k) apart += least(size(size_of(values[lines[12 * line + k]] - own) * unit * 4), 64.0f);
            put(apart * 0.125f - 32);
        }
    }

    __device__ void predictions() {
        const Rows mended = gaps;
        const float centre = (own - middle) * unit;
        for (int i = 1; i < NEAR; ++i) mended[i] = clip((values[i] - middle) * unit, -256.0f, 256.0f) * trust[i] * trust[i];
        float smooth = 0, rough = 0, support = 0;
        for (int line = 0; line < 4; ++line) {
            const int* along = lines + 12 * line;
            const float close = mended[along[0]] + mended[along[1]], further = mended[along[2]] + mended[along[3]];
            put(squash((centre - close * 0.5f) * 4));
            smooth += line % 2 ? close * 0.4f - further * 0.05f : close * -0.1f;
        }
        put(squash((centre - smooth) * 4)), put(size(size_of(centre - smooth) * 4));
        for (int i = 1; i < NEAR; ++i)
            for (int k = 0; k < 2; ++k) {
                const int one = sides[4 * i + k], other = sides[4 * i + 3 - k];
                const float weight = trust[i] * trust[one] * trust[other];
                const float bend = size_of(values[i] * 2 - (values[one] + values[other]));
                rough += weight * size(bend * unit * 2), support += weight;
            }
        put(rough / (support + 0.25f)), put(support * 2);
    }

    __device__ void details(bool further) {
        const Rows mended = gaps;
        float tallest = 1 / unit;
        for (int i = 0; i < NEAR; ++i) tallest = most(tallest, seen(i, size_of(values[i] - middle)));
        const float gain = 64 / tallest;
        for (int ring = 0; ring < 1 + further; ++ring) {
            for (int i = INNER * ring; i < rings[ring + 1]; ++i) put(seen(i, (values[i] - middle) * gain));
            for (int i = rings[ring]; i < rings[ring + 1]; ++i) put(squash(mended[i] * 2));
            for (int i = rings[ring + 1]; i < rings[ring + 2]; ++i) put(belief(odds[i]));
        }
        for (int i = NEAR; further && i < WHOLE; ++i) put(seen(i, squash((values[i] - middle) * unit)));
    }
};

KERNEL describe(i1* __restrict__ out, float* __restrict__ rows, int count, int wanted,
                const int* __restrict__ rings, const int* __restrict__ sides, const int* __restrict__ lines) {
    FOR_EACH(n, count) {
        const Rows values{rows + n, count}, partners = values + 2 * WHOLE, facts = partners + 2 * PARTNER;
        const Rows trust = facts + FACTS, weights = trust + WHOLE;
        Candidate{out + n, values, values + WHOLE, partners, facts, trust, weights, weights + NEAR, rings, sides, lines}.describe(wanted);
    }
}
