// Bit vectors of any width on clang's _BitInt, and what every kind of number says about itself.
//
// The reader takes constant shifts, masks and changes of width in these headers for wires. So it does with all but
// the shifts of a function whose name begins with `wired_`.
#ifndef CPMOD_BITS_H
#define CPMOD_BITS_H
#pragma clang system_header

#if !defined(__cplusplus) || __cplusplus < 201402L
#error "ap_int, ap_fixed and hls::stream need C++14 or later; give a C file the extension .cpp"
#endif

#if __clang_major__ < 19 || __BITINT_MAXWIDTH__ <= 128
#error "cpmod's headers need clang 19 or later, with _BitInt of any width"
#endif

#include <cassert>
#include <climits>
#include <cstddef>
#include <cstdint>
#include <type_traits>

// The usual calling convention of x86-64 cuts a number of up to 128 bits in two, and its halves would stay apart.
#ifdef __x86_64__
#define CPMOD_WHOLE __attribute__((always_inline, ms_abi))
#else
#define CPMOD_WHOLE __attribute__((always_inline))
#endif
#define CPMOD_INLINE CPMOD_WHOLE inline
#define CPMOD_PURE CPMOD_WHOLE constexpr
#define CPMOD_IF(...) std::enable_if_t<(__VA_ARGS__), int> = 0

namespace cpmod {

constexpr int larger(int a, int b) { return a > b ? a : b; }
constexpr int smaller(int a, int b) { return a < b ? a : b; }

template <int W> using bits = unsigned _BitInt(W);
template <int W> using signed_bits = _BitInt(W < 2 ? 2 : W);  // a signed one needs two bits
template <int W, bool S> using value_bits = std::conditional_t<S, signed_bits<W>, bits<W>>;

// The number that W bits stand for, as the type To.
template <class To, int W, bool S> CPMOD_PURE To extended(bits<W> raw) {
  if constexpr (S && W == 1) return To(-signed_bits<2>(raw));
  else return To(value_bits<W, S>(raw));
}

// Shifts by any count: what is shifted out is gone.
template <int W> CPMOD_PURE bits<W> wired_left(bits<W> raw, unsigned count) {
  return count < W ? bits<W>(raw << count) : bits<W>(0);
}
template <int W, bool S> CPMOD_PURE bits<W> wired_right(bits<W> raw, unsigned count) {
  if constexpr (S) return bits<W>(extended<signed_bits<W>, W, S>(raw) >> (count < W ? count : W - 1));
  else return count < W ? bits<W>(raw >> count) : bits<W>(0);
}
// Shifts to the left, or with a negative count to the right.
template <int W, bool S> CPMOD_PURE bits<W> wired_shift(bits<W> raw, int count) {
  return count >= 0 ? wired_left<W>(raw, count) : wired_right<W, S>(raw, -unsigned(count));
}
template <int W, bool S> CPMOD_PURE bits<W> wired_shift_back(bits<W> raw, int count) {
  return count >= 0 ? wired_right<W, S>(raw, count) : wired_left<W>(raw, -unsigned(count));
}

template <int W> CPMOD_PURE bits<W> wired_mask(int length) { return ~wired_left<W>(~bits<W>(0), length); }
template <int W> CPMOD_PURE bits<W> wired_reversed(bits<W> raw, int length = W) {
  return wired_right<W, false>(__builtin_elementwise_bitreverse(bits<W + 1>(raw)) >> 1, W - length);
}

// The bits from `low` to `high`. If `high` is the lower, they are in reverse order.
template <int W> CPMOD_PURE bits<W> wired_slice(bits<W> raw, int high, int low) {
  if (__builtin_constant_p(high < low) && high < low)
    return wired_reversed<W>(wired_right<W, false>(raw, high), low - high + 1);
  return wired_right<W, false>(raw, low) & wired_mask<W>(high - low + 1);
}
template <int W> CPMOD_PURE bits<W> wired_splice(bits<W> raw, int high, int low, bits<W> part) {
  int length = high - low + 1;
  if (__builtin_constant_p(high < low) && high < low) {
    length = low - high + 1, low = high;
    part = wired_reversed<W>(part, length);
  }
  bits<W> mask = wired_left<W>(wired_mask<W>(length), low);
  return (raw & ~mask) | (wired_left<W>(part, low) & mask);
}

// The base of all that is made of bits: numbers, their ranges, single bits and concatenations.
struct made_of_bits {};

template <class T> constexpr bool is_ours = std::is_base_of<made_of_bits, std::remove_cv_t<T>>::value;
template <class T> constexpr bool is_builtin = std::is_integral<T>::value || std::is_enum<T>::value;
template <class T> constexpr bool is_number = is_ours<T> || is_builtin<T>;
template <class T> constexpr bool is_floating = std::is_floating_point<T>::value;
template <class A, class B> constexpr bool are_operands = is_number<A> && is_number<B> && (is_ours<A> || is_ours<B>);

// W bits, of which I stand before the point and F behind it. S is whether the first is a sign.
template <class T, class = void> struct format {};
template <class T> struct format<T, std::enable_if_t<is_ours<T>>> {
  static constexpr int W = T::width, I = T::iwidth, F = W - I;
  static constexpr bool S = T::sign_flag, is_fixed = T::is_fixed;
  static CPMOD_PURE bits<W> raw(const T &number) { return number.raw(); }
  static CPMOD_PURE int length(const T &number) { return number.length(); }
};
template <class T> struct format<T, std::enable_if_t<is_builtin<T>>> {
  static constexpr int W = std::is_same<std::remove_cv_t<T>, bool>::value ? 1 : CHAR_BIT * sizeof(T), I = W, F = 0;
  static constexpr bool S = std::is_signed<T>::value || std::is_enum<T>::value, is_fixed = false;
  static CPMOD_PURE bits<W> raw(const T &number) { return bits<W>(number); }
  static CPMOD_PURE int length(const T &) { return W; }
};

// A number as the type To, with F bits behind the point. It must have no more than that itself.
template <class To, int F, class T> CPMOD_PURE To aligned(const T &number) {
  using from = format<T>;
  constexpr int gained = F - from::F, W = from::W + gained;
  return extended<To, W, from::S>(extended<bits<W>, from::W, from::S>(from::raw(number)) << gained);
}

}  // namespace cpmod
#endif
