// Kernels for arrays/spectra.py. A window is transformed in registers and shared memory: each of
// its threads takes one column, and then one row. Shrinkage does not care about the order of the
// frequencies, so they are left bit-reversed.

struct Complex { float re, im; };

// `turns` holds exp(-2 pi i k / 32). Forwards splits by frequency, and backwards undoes that.
template <int SIZE, bool BACK> __device__ void transform(Complex (&line)[SIZE], const Complex* turns) {
#pragma unroll
    for (int stage = 0; stage < (SIZE == 32 ? 5 : 4); ++stage) {
        const int half = BACK ? 1 << stage : SIZE / 2 >> stage;
#pragma unroll
        for (int pair = 0; pair < SIZE / 2; ++pair) {
            const int k = pair % half, first = pair / half * 2 * half + k;
            const Complex a = line[first], w = k ? turns[k * 16 / half] : Complex{1, 0};
            Complex b = line[first + half];
            if (BACK && k) b = {b.re * w.re + b.im * w.im, b.im * w.re - b.re * w.im};
            const Complex gap = {a.re - b.re, a.im - b.im};
            line[first] = {a.re + b.re, a.im + b.im};
            line[first + half] = BACK || !k ? gap : Complex{gap.re * w.re - gap.im * w.im, gap.re * w.im + gap.im * w.re};
        }
    }
}

template <int SIZE> __device__ void transpose(Complex (&line)[SIZE], Complex (*square)[SIZE + 1], int own) {
    __syncthreads();
#pragma unroll
    for (int k = 0; k < SIZE; ++k) square[k][own] = line[k];
    __syncthreads();
#pragma unroll
    for (int k = 0; k < SIZE; ++k) line[k] = square[own][k];
}

template <int SIZE> __device__ float total(float part, Complex (*square)[SIZE + 1], int own) {
    __syncthreads();
    square[0][own].re = part;
    __syncthreads();
    float sum = 0;
    for (int k = 0; k < SIZE; ++k) sum += square[0][k].re;
    return sum;
}

// An index beyond an axis, mirrored about its ends.
__device__ int fold(int index, int length) {
    if (index >= 0 && index < length) return index;
    const int turn = (index % (2 * length) + 2 * length) % (2 * length);
    return least(turn, 2 * length - 1 - turn);
}

// `out` is (frame, channel, window, row, column). Windows past the last repeat it, and write nothing.
template <int SIZE>
__device__ void shrink(float* out, const float* image, const float* colours, const float* sine, const Complex* turns,
                       float threshold, int channels, int count, int down, int across, int shift_y, int shift_x,
                       int height, int width) {
    __shared__ Complex squares[WINDOW_THREADS / SIZE][SIZE][SIZE + 1];
    Complex (*square)[SIZE + 1] = squares[threadIdx.x / SIZE], line[SIZE];
    const int own = threadIdx.x % SIZE, wanted = blockIdx.x * (WINDOW_THREADS / SIZE) + threadIdx.x / SIZE;
    const int index = least(wanted, count - 1), frame = index / (down * across), window = index % (down * across);
    const int top = (window / across - 1) * (SIZE / 2) - shift_y;
    const int x = fold((window % across - 1) * (SIZE / 2) - shift_x + own, width);
    float weight = 0, energy = 0;
    for (int k = 0; k < SIZE; ++k) weight += sine[k];

    // The first pass only measures the energy, which all the channels share.
#pragma unroll 1
    for (int step = 0; step < channels + (channels > 1) * channels; ++step) {
        const int channel = step % channels;
        float mean = 0, power = 0;
#pragma unroll 1
        for (int k = 0; k < SIZE; ++k) {
            const float* pixel = image + ((Index)frame * channels * height + fold(top + k, height)) * width + x;
            float value = 0;
            for (int c = 0; c < channels; ++c)
                value += colours[(frame * channels + channel) * channels + c] * pixel[(Index)c * height * width];
            square[k][own].im = value, mean += value * sine[k];
        }
        mean = total<SIZE>(mean * sine[own], square, own) / (weight * weight);
#pragma unroll
        for (int k = 0; k < SIZE; ++k) {
            line[k] = {(square[k][own].im - mean) * sine[k] * sine[own], 0};
            power += line[k].re * line[k].re;
        }
        if (step < channels) energy += total<SIZE>(power, square, own) / channels;
        if (step < channels && channels > 1) continue;

        transform<SIZE, false>(line, turns), transpose(line, square, own), transform<SIZE, false>(line, turns);
        const float noise = threshold * threshold * energy + (float)QUIET;
#pragma unroll
        for (int k = 0; k < SIZE; ++k) {
            const float strength = line[k].re * line[k].re + line[k].im * line[k].im;
            const float gain = strength / (strength + noise) * (1.0f / (SIZE * SIZE));
            line[k] = {line[k].re * gain, line[k].im * gain};
        }
        transform<SIZE, true>(line, turns), transpose(line, square, own), transform<SIZE, true>(line, turns);
        float* result = out + (((Index)frame * channels + channel) * down * across + window) * SIZE * SIZE + own;
#pragma unroll
        for (int k = 0; k < SIZE; ++k)
            if (wanted < count) result[k * SIZE] = (line[k].re + mean * sine[k] * sine[own]) * sine[k] * sine[own];
        __syncthreads();
    }
}

#define WINDOWS                                                                                                 \
    float* __restrict__ out, const float* __restrict__ image, const float* __restrict__ colours,                \
        const float* __restrict__ sine, const float* __restrict__ turns, float threshold, int channels, int count, \
        int down, int across, int shift_y, int shift_x, int height, int width
#define PASSED out, image, colours, sine, (const Complex*)turns, threshold, channels, count, down, across, shift_y, shift_x, height, width

KERNEL windows_16(WINDOWS) { shrink<16>(PASSED); }
KERNEL windows_32(WINDOWS) { shrink<32>(PASSED); }

// Add up the four windows over each pixel, in the image's own colours, and take a step of `descend`.
KERNEL advance(float* __restrict__ image, float* __restrict__ ahead, const float* __restrict__ windows,
               const bool* __restrict__ mask, const float* __restrict__ colours, float stride, float momentum,
               int size, int channels, int down, int across, int shift_y, int shift_x, int height, int width) {
    const Place p(height, width);
    if (p.outside()) return;
    const int hop = size / 2, y = p.y + shift_y, x = p.x + shift_x;
    float shrunk = 0;
    for (int c = 0; c < channels && mask[p.here()]; ++c)
        for (int corner = 0; corner < 4; ++corner) {
            const int row = y / hop + corner / 2, column = x / hop + corner % 2;
            const Index window = ((Index)(p.plane - p.plane % channels + c) * down + row) * across + column;
            shrunk += colours[p.plane * channels + c] * windows[(window * size + y + hop - row * hop) * size + x + hop - column * hop];
        }
    const float change = mask[p.here()] ? (shrunk - image[p.here()]) * stride : 0;
    image[p.here()] += change;
    ahead[p.here()] = image[p.here()] + momentum * change;
}
