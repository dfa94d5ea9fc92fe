// Put before every kernel file. Each is compiled once per dtype, with PIXEL and the constants of
// the array code defined on the command line. NVRTC has no <stdint.h>.

typedef unsigned char u1;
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

// The pixel that a thread answers for, in a stack of planes.
struct Place {
    int plane, y, x, height, width;

    __device__ Place(int height, int width)
        : plane(blockIdx.z), y(blockIdx.y * blockDim.y + threadIdx.y),
          x(blockIdx.x * blockDim.x + threadIdx.x), height(height), width(width) {}
    __device__ bool outside() const { return y >= height || x >= width; }
    __device__ Index at(int row, int column) const { return ((Index)plane * height + row) * width + column; }
    __device__ Index here() const { return at(y, x); }
    __device__ Index clamped(int dy, int dx) const { return at(clip(y + dy, 0, height - 1), clip(x + dx, 0, width - 1)); }
    __device__ Index mirrored(int dy, int dx) const { return at(reflect(y + dy, height), reflect(x + dx, width)); }
    __device__ bool holds(int dy, int dx) const { return y + dy >= 0 && y + dy < height && x + dx >= 0 && x + dx < width; }
};

// A loop in which a one-dimensional grid of any size shares out `count` items.
#define FOR_EACH(item, count) \
    for (Index item = (Index)blockIdx.x * blockDim.x + threadIdx.x; item < (count); item += (Index)gridDim.x * blockDim.x)
