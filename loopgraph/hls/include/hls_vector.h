// N lanes in one memory word, with one operation for each lane.
#ifndef CPMOD_HLS_VECTOR_H
#define CPMOD_HLS_VECTOR_H
#pragma clang system_header
#include <cpmod_bits.h>

#include <initializer_list>

#define CPMOD_EACH_LANE _Pragma("clang loop unroll(full)") for (std::size_t k = 0; k < N; k++)
#define CPMOD_LANEWISE(op)                                                                      \
  CPMOD_INLINE vector &operator op##=(const vector &other) {                                    \
    CPMOD_EACH_LANE lanes[k] op##= other.lanes[k];                                              \
    return *this;                                                                               \
  }                                                                                             \
  friend CPMOD_INLINE vector operator op(vector left, const vector &right) { return left op##= right; }

namespace hls {
template <class T, std::size_t N> struct vector {
  T lanes[N];

  vector() = default;
  CPMOD_INLINE vector(const T &value) { CPMOD_EACH_LANE lanes[k] = value; }
  CPMOD_INLINE vector(std::initializer_list<T> values) { CPMOD_EACH_LANE lanes[k] = values.begin()[k]; }
  CPMOD_INLINE T &operator[](std::size_t k) { return lanes[k]; }
  CPMOD_INLINE const T &operator[](std::size_t k) const { return lanes[k]; }
  static constexpr std::size_t size() { return N; }

  CPMOD_LANEWISE(+) CPMOD_LANEWISE(-) CPMOD_LANEWISE(*) CPMOD_LANEWISE(/) CPMOD_LANEWISE(%)
  CPMOD_LANEWISE(&) CPMOD_LANEWISE(|) CPMOD_LANEWISE(^) CPMOD_LANEWISE(<<) CPMOD_LANEWISE(>>)
};
}  // namespace hls
#endif
