// Put before every kernel file. Each is compiled once per dtype, with PIXEL and the constants of
// the array code defined on the command line. NVRTC has no <stdint.h>.

typedef unsigned char u1;
typedef signed char i1;
typedef unsigned short u2;
typedef short i2;
typedef int i4;
typedef float f4;
typedef double f8;
typedef long long Index;

template <typename T> struct RealOf { typedef float type; };
template <> struct RealOf<double> { typedef double type; };

typedef PIXEL Pixel;
typedef RealOf<Pixel>::type Real;

#define KERNEL extern "C" __global__ void

template <typename T> __device__ T least(T a, T b) { return b < a ? b : a; }
template <typename T> __device__ T most(T a, T b) { return b > a ? b : a; }
template <typename T> __device__ T clip(T value, T low, T high) { return least(most(value, low), high); }
template <typename T> __device__ T size_of(T value) { return value < 0 ? -value : value; }

// An index beyond an axis, mirrored about its end pixels.
__device__ int reflect(int index, int length) {
    if (index >= 0 && index < length) return index;
    const int period = most(2 * length - 2, 1), turn = size_of(index) % period;
    return least(turn, period - turn);
}

// The level of a value: the last of 256 rising edges that it is not below.
__device__ int level_of(Pixel value, const Real* edges) {
    if (sizeof(Pixel) == 1) return (int)value;
    int level = 0;
    for (int half = LEVELS / 2; half > 0; half /= 2) level += (Real)value < edges[level + half] ? 0 : half;
    return level;
}

// A pixel as the judge reads it, and log2 as it takes that. See arrays/judging.py and features.py.
__device__ float read(Pixel raw, Real gain, Real bias) {
    return isfinite((Real)raw) ? (float)clip<Real>((Real)raw * gain - bias, -LIMIT, LIMIT) : 0;
}
__device__ float octaves(float value) { return (float)(__float_as_int(value) - 0x3F800000) * (1.0f / (1 << 23)); }

// The pixel that a thread answers for. Planes lie side by side along the grid's x, since y and z
// stop at 65,535.
struct Place {
    int across, planes, plane, y, x, height, width;

    __device__ Place(int height, int width)
        : across((width + blockDim.x - 1) / blockDim.x), planes(gridDim.x / across), plane(blockIdx.x / across),
          y(blockIdx.y * blockDim.y + threadIdx.y), x(blockIdx.x % across * blockDim.x + threadIdx.x), height(height), width(width) {}
    __device__ bool outside() const { return y >= height || x >= width; }
    __device__ Index at(int row, int column) const { return ((Index)plane * height + row) * width + column; }
    __device__ Index here() const { return at(y, x); }
    __device__ Index clamped(int dy, int dx) const { return at(clip(y + dy, 0, height - 1), clip(x + dx, 0, width - 1)); }
    __device__ Index mirrored(int dy, int dx) const { return at(reflect(y + dy, height), reflect(x + dx, width)); }
    __device__ bool holds(int dy, int dx) const { return y + dy >= 0 && y + dy < height && x + dx >= 0 && x + dx < width; }
};

// A loop in which the blocks along the grid's y share out `count` items. Its x counts planes.
#define FOR_EACH(item, count) \
    for (Index item = (Index)blockIdx.y * blockDim.x + threadIdx.x; item < (count); item += (Index)gridDim.y * blockDim.x)

// One candidate's column in a table of (row, candidate), so that a warp reads a row at a time.
struct Rows {
    float* first;
    int count;

    __device__ float& operator[](int row) const { return first[(Index)row * count]; }
    __device__ Rows operator+(int rows) const { return {&(*this)[rows], count}; }
};
