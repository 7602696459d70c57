// Runs a CUDA kernel on the CPU, one thread after another. KERNEL_FILE and KERNEL name it.
// Standard input: blocks, threads, then each argument as a type letter, a byte count and its
// bytes. Arrays get allocations of their exact size, so AddressSanitizer sees any overrun, and
// are written back to standard output.
#include <algorithm>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <tuple>
#include <type_traits>
#include <vector>

#define __global__
#define __device__ static
using std::max;
using std::min;
struct Index { unsigned x; };
static Index blockIdx, blockDim, threadIdx;

#include KERNEL_FILE

static std::vector<std::pair<void*, long long>> arrays;

static void require(bool condition, const char* what)
{
    if (!condition) {
        std::fprintf(stderr, "shim: %s\n", what);
        std::exit(3);
    }
}

template <class T> static T next()
{
    T value;
    require(std::fread(&value, sizeof value, 1, stdin) == 1, "too few arguments");
    return value;
}

template <class T> static T argument()
{
    using Element = std::remove_const_t<std::remove_pointer_t<T>>;
    const char letter = std::is_same_v<Element, float> ? 'f' : sizeof(Element) == 4 ? 'i' : 'q';
    require(next<char>() == (std::is_pointer_v<T> ? letter - 32 : letter), "wrong argument type");
    const long long bytes = next<long long>();
    if constexpr (std::is_pointer_v<T>) {
        void* data = std::malloc(bytes);
        require((long long)std::fread(data, 1, bytes, stdin) == bytes, "short array");
        arrays.emplace_back(data, bytes);
        return static_cast<T>(data);
    } else {
        return next<T>();
    }
}

template <class... Types> static void launch(void (*kernel)(Types...))
{
    const long long blocks = next<long long>();
    blockDim.x = next<long long>();
    const std::tuple<Types...> values{argument<Types>()...};
    require(std::fgetc(stdin) == EOF, "too many arguments");
    for (blockIdx.x = 0; blockIdx.x < blocks; ++blockIdx.x)
        for (threadIdx.x = 0; threadIdx.x < blockDim.x; ++threadIdx.x) std::apply(kernel, values);
}

int main()
{
    launch(KERNEL);
    for (auto [data, bytes] : arrays) std::fwrite(data, 1, bytes, stdout);
}
