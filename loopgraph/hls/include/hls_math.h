// The functions of <cmath> under their names in hls. Those on fixed-point numbers are missing.
#ifndef CPMOD_HLS_MATH_H
#define CPMOD_HLS_MATH_H
#pragma clang system_header
#include <ap_int.h>

namespace hls {
using std::abs, std::acos, std::asin, std::atan, std::atan2, std::cbrt, std::ceil, std::copysign, std::cos, std::cosh;
using std::erf, std::exp, std::exp2, std::fabs, std::floor, std::fma, std::fmax, std::fmin, std::fmod, std::hypot;
using std::log, std::log10, std::log2, std::pow, std::rint, std::round, std::sin, std::sinh, std::sqrt, std::tan;
using std::tanh, std::trunc;
using ::cosf, ::expf, ::fabsf, ::logf, ::powf, ::sinf, ::sqrtf;

template <class T, CPMOD_IF(cpmod::is_ours<T>)> CPMOD_PURE T abs(const T &x) { return x < 0 ? T(-x) : x; }

#define CPMOD_LACKS(name)                                                                                  \
  template <class T, CPMOD_IF(cpmod::is_ours<T>)> T name(const T &) {                                      \
    static_assert(cpmod::never<T>, "cpmod's hls_math.h has hls::" #name " only for float and double");     \
  }
CPMOD_LACKS(atan) CPMOD_LACKS(ceil) CPMOD_LACKS(cos) CPMOD_LACKS(exp) CPMOD_LACKS(floor) CPMOD_LACKS(log)
CPMOD_LACKS(round) CPMOD_LACKS(sin) CPMOD_LACKS(sqrt) CPMOD_LACKS(tan) CPMOD_LACKS(tanh)
}  // namespace hls
#endif
