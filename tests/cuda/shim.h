// Enough of CUDA for g++ to run the kernels' own text, one block at a time.
// A kernel that synchronises gets a fibre for each thread; the others run as plain loops.

#include <math.h>
#include <setjmp.h>
#include <string.h>
#include <ucontext.h>

#include <type_traits>
#include <utility>
#include <vector>

#define __global__
#define __device__ inline
#define __shared__ static

struct Dim { unsigned x, y, z; };
static Dim threadIdx, blockIdx, blockDim, gridDim;

inline int atomicAdd(int* at, int value) { int old = *at; *at += value; return old; }
inline int atomicCAS(int* at, int expected, int value) { int old = *at; if (old == expected) *at = value; return old; }

inline int __float_as_int(float value) { int bits; memcpy(&bits, &value, 4); return bits; }

// CuPy compiles everything with -ftz=true: a subnormal equals zero, in comparisons too.
extern "C" void flush_to_zero(bool on) {
#ifdef __x86_64__
    __builtin_ia32_ldmxcsr((__builtin_ia32_stmxcsr() & ~0x8040) | on * 0x8040);
#else
    __builtin_aarch64_set_fpcr((__builtin_aarch64_get_fpcr() & ~(1 << 24)) | on << 24);
#endif
}

namespace shim {

// A fibre is made once. After that it is entered by jumps, which need no system call.
struct Fibre { jmp_buf context; bool made, done; char stack[1 << 15]; };
static std::vector<Fibre> fibres(1024);
static jmp_buf scheduler;
static Fibre* running;
static bool synchronised;
static void (*thread_body)();
static void** arguments;

__attribute__((noinline)) static void yield() {
    if (!_setjmp(running->context)) _longjmp(scheduler, 1);
}

static void enter() {
    for (;; yield()) running->done = false, thread_body(), running->done = true;
}

inline void select(unsigned thread) { threadIdx = {thread % blockDim.x, thread / blockDim.x, 0}; }

__attribute__((noinline)) static void resume(unsigned thread) {
    select(thread);
    running = &fibres[thread];
    if (_setjmp(scheduler)) return;
    if (running->made) _longjmp(running->context, 1);
    static ucontext_t fresh;
    getcontext(&fresh);
    fresh.uc_stack = {running->stack, 0, sizeof running->stack};
    makecontext(&fresh, enter, 0);
    running->made = true;
    setcontext(&fresh);
}

// Threads run from the last to the first, so that code which counts on their order fails.
inline void run_block() {
    const int count = blockDim.x * blockDim.y;
    synchronised = false;
    resume(count - 1);
    for (int thread = count - 2; thread >= 0; --thread)
        if (synchronised) resume(thread);
        else select(thread), thread_body();
    while (synchronised && !fibres[count - 1].done)
        for (int thread = count - 1; thread >= 0; --thread) resume(thread);
}

template <typename... Types, size_t... I>
void call(void (*kernel)(Types...), std::index_sequence<I...>) { kernel(*(Types*)arguments[I]...); }

template <typename... Types>
void call(void (*kernel)(Types...)) { call(kernel, std::index_sequence_for<Types...>()); }

inline void launch(void (*body)(), const unsigned* shape, void** given) {
    gridDim = {shape[0], shape[1], shape[2]}, blockDim = {shape[3], shape[4], shape[5]};
    thread_body = body, arguments = given;
    flush_to_zero(true);
    for (blockIdx.z = 0; blockIdx.z < gridDim.z; ++blockIdx.z)
        for (blockIdx.y = 0; blockIdx.y < gridDim.y; ++blockIdx.y)
            for (blockIdx.x = 0; blockIdx.x < gridDim.x; ++blockIdx.x) run_block();
    flush_to_zero(false);
}

// Three characters a parameter: '*' or '=', then NumPy's kind and size.
template <typename T> void describe(char*& out) {
    using Value = std::remove_cv_t<std::remove_pointer_t<T>>;
    *out++ = std::is_pointer_v<T> ? '*' : '=';
    *out++ = std::is_same_v<Value, bool> ? 'b' : std::is_floating_point_v<Value> ? 'f' : std::is_signed_v<Value> ? 'i' : 'u';
    *out++ = '0' + sizeof(Value);
}

template <typename... Types> void describe(void (*)(Types...), char* out) { (describe<Types>(out), ...); }

}  // namespace shim

inline void __syncthreads() {
    shim::synchronised = true;
    shim::yield();
}

#define EXPORT(name)                                                                   \
    extern "C" void name##_launch(const unsigned* shape, void** arguments) {           \
        shim::launch([] { shim::call(name); }, shape, arguments);                      \
    }                                                                                  \
    extern "C" void name##_signature(char* out) { shim::describe(name, out); }
