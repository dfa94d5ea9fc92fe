// Kernels for arrays/judging.py. They decide masks, so the order of operations is the array code's.

__device__ int line_dy(int line) { return line > 0; }
__device__ int line_dx(int line) { return line == 1 ? 0 : line == 3 ? -1 : 1; }

__device__ float heavy_tailed(float error, float width) {
    const float inverse = 1 / width, ratio = error * inverse, bell = 1 / (1 + ratio * ratio);
    return bell * bell * bell * inverse;
}

KERNEL trust(float* out, const float* image, const float* trusted, const float* error, const float* scales,
             const float* odds, float gain, float floor_width, float line_gain, float line_floor, float slack,
             float diagonal, float doubt, float lines, int height, int width) {
    const Place p(height, width);
    if (p.outside()) return;
    const float scale = scales[p.here()];
    float along = 0, support = doubt;
    for (int line = 0; line < 4; ++line) {
        const Index a = p.mirrored(line_dy(line), line_dx(line)), b = p.mirrored(-line_dy(line), -line_dx(line));
        const float weight = trusted[a] * trusted[b] * (line > 1 ? diagonal : 1);
        const float spread = scale * line_gain + line_floor + size_of(image[a] - image[b]) * slack;
        along += weight * heavy_tailed(image[p.here()] - (image[a] + image[b]) * 0.5f, spread);
        support += weight;
    }
    const float signal = heavy_tailed(error[p.here()], scale * gain + floor_width) + lines * along / support + (float)UNHEARD_OF;
    out[p.here()] = signal / (signal + odds[p.here()]);
}

__device__ float ends(const float* image, const Place& p, int line) {
    return image[p.mirrored(line_dy(line), line_dx(line))] + image[p.mirrored(-line_dy(line), -line_dx(line))];
}

KERNEL prominence(u1* out, const float* image, const float* narrow, const float* wide, const float* sigmas,
                  float weight, float sharpness, float tall, int height, int width) {
    const Place p(height, width);
    if (p.outside()) return;
    const float own = image[p.here()], sigma = sigmas[p.here()];
    const float to_near = own - narrow[p.here()], to_far = own - wide[p.here()];
    const float broad = size_of(to_far) * weight > sigma * (float)TOWERING ? size_of(to_far) * weight : 0;
    const float excess = broad > size_of(to_near) ? to_far : to_near;
    const float full = most(size_of(excess), least(size_of(to_far), size_of(to_near) * (float)CLIMB));
    const float least_rise = full * sharpness - sigma * (float)PAIR_NOISE;
    const float a = ends(image, p, 0), b = ends(image, p, 1), c = ends(image, p, 2), d = ends(image, p, 3);
    const float flattest = excess < 0 ? least(least(a, b), least(c, d)) : most(most(a, b), most(c, d));
    const float rise = own - (flattest * 8 + ((a + b) + (c + d))) * (float)BLEND;
    const bool sharp = (excess < 0 ? -rise : rise) > least_rise;
    const int steps = clip(most(broad, size_of(to_near)) / sigma * 4 - 5, 0.0f, 31.0f);
    out[p.here()] = steps + (excess < 0) * DARK + sharp * SHARP + (least(size_of(to_near), size_of(to_far)) > tall) * TALL;
}
