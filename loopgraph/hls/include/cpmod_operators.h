// Arithmetic on numbers of any width. A result is wide enough to be exact; only an assignment rounds or overflows.
#ifndef CPMOD_OPERATORS_H
#define CPMOD_OPERATORS_H
#pragma clang system_header
#include <cpmod_numbers.h>

namespace cpmod {

// The least format that holds both operands, with `Extra` more bits before the point.
template <class A, class B, int Extra = 0, bool Signed = false> struct common {
  using a = format<A>;
  using b = format<B>;
  static constexpr bool S = Signed || a::S || b::S, is_fixed = a::is_fixed || b::is_fixed;
  static constexpr int F = larger(a::F, b::F), I = larger(a::I + (b::S && !a::S), b::I + (a::S && !b::S)) + Extra;
  using type = result<I + F, I, S, is_fixed>;
  template <class T> static CPMOD_PURE auto of(const T &operand) { return aligned<value_bits<I + F, S>, F>(operand); }
};

#define CPMOD_BINARY template <class A, class B, CPMOD_IF(are_operands<A, B>)> CPMOD_PURE
#define CPMOD_ALIGNED(op, ...)                                         \
  CPMOD_BINARY auto operator op(const A &a, const B &b) {              \
    using both = common<A, B, __VA_ARGS__>;                            \
    return of_raw<typename both::type>(both::of(a) op both::of(b));    \
  }
CPMOD_ALIGNED(+, 1)
CPMOD_ALIGNED(-, 1, true)
CPMOD_ALIGNED(&, 0)
CPMOD_ALIGNED(|, 0)
CPMOD_ALIGNED(^, 0)

#define CPMOD_COMPARISON(op) \
  CPMOD_BINARY bool operator op(const A &a, const B &b) { return common<A, B>::of(a) op common<A, B>::of(b); }
CPMOD_COMPARISON(==)
CPMOD_COMPARISON(!=)
CPMOD_COMPARISON(<)
CPMOD_COMPARISON(<=)
CPMOD_COMPARISON(>)
CPMOD_COMPARISON(>=)

CPMOD_BINARY auto operator*(const A &a, const B &b) {
  using x = format<A>;
  using y = format<B>;
  using wide = value_bits<x::W + y::W, x::S || y::S>;
  using product = result<x::W + y::W, x::I + y::I, x::S || y::S, x::is_fixed || y::is_fixed>;
  return of_raw<product>(aligned<wide, x::F>(a) * aligned<wide, y::F>(b));
}

CPMOD_BINARY auto operator/(const A &a, const B &b) {
  using x = format<A>;
  using y = format<B>;
  constexpr int gained = larger(y::F, 0), W = x::W + gained + y::S;
  using wide = value_bits<larger(W, y::W + (x::S && !y::S)), x::S || y::S>;
  using quotient = result<W, x::I + y::F + y::S, x::S || y::S, x::is_fixed || y::is_fixed>;
  return of_raw<quotient>(aligned<wide, x::F + gained>(a) / aligned<wide, y::F>(b));
}

CPMOD_BINARY auto operator%(const A &a, const B &b) {
  using x = format<A>;
  using y = format<B>;
  using both = common<A, B, x::S && y::S>;  // the least number divided by -1 needs one more bit
  static_assert(!both::is_fixed, "ap_fixed has no remainder");
  return of_raw<integer<smaller(x::W, y::W + (x::S && !y::S)), x::S>>(both::of(a) % both::of(b));
}

template <class T> using value_of = result<T::width, T::iwidth, T::sign_flag, T::is_fixed>;

// A shift keeps the format of its left operand. One of C++'s own types on the left is shifted as C++ does.
#define CPMOD_SHIFT(op, by_signed, ...)                                                                \
  template <class A, class B, CPMOD_IF(is_ours<A> && is_number<B>)>                                    \
  CPMOD_PURE auto operator op(const A &a, const B &count) {                                            \
    constexpr int W = A::width;                                                                        \
    constexpr bool S = A::sign_flag;                                                                   \
    if constexpr (format<B>::S) return of_raw<value_of<A>>(by_signed<W, S>(a.raw(), int(count)));      \
    else return of_raw<value_of<A>>(__VA_ARGS__(a.raw(), unsigned(count)));                            \
  }
CPMOD_SHIFT(<<, wired_shift, wired_left<W>)
CPMOD_SHIFT(>>, wired_shift_back, wired_right<W, S>)

template <class A, CPMOD_IF(is_ours<A>)> CPMOD_PURE value_of<A> operator+(const A &a) { return a; }
template <class A, CPMOD_IF(is_ours<A>)> CPMOD_PURE auto operator~(const A &a) { return of_raw<value_of<A>>(~a.raw()); }
template <class A, CPMOD_IF(is_ours<A>)> CPMOD_PURE auto operator-(const A &a) {
  using negated = result<A::width + 1, A::iwidth + 1, true, A::is_fixed>;
  return of_raw<negated>(-aligned<signed_bits<A::width + 1>, format<A>::F>(a));
}

// With a float or a double, the other operand becomes one too.
#define CPMOD_FLOATING(op)                                                                               \
  template <class A, class B, CPMOD_IF(is_ours<A> && is_floating<B>)>                                    \
  CPMOD_PURE auto operator op(const A &a, const B &b) { return a.template as<B>() op b; }                \
  template <class A, class B, CPMOD_IF(is_floating<A> && is_ours<B>)>                                    \
  CPMOD_PURE auto operator op(const A &a, const B &b) { return a op b.template as<A>(); }
CPMOD_FLOATING(+) CPMOD_FLOATING(-) CPMOD_FLOATING(*) CPMOD_FLOATING(/)
CPMOD_FLOATING(==) CPMOD_FLOATING(!=) CPMOD_FLOATING(<) CPMOD_FLOATING(<=) CPMOD_FLOATING(>) CPMOD_FLOATING(>=)

#define CPMOD_ASSIGNMENT(op)                                                                             \
  template <class A, class B, CPMOD_IF(is_ours<std::decay_t<A>> && (is_number<B> || is_floating<B>))>    \
  CPMOD_PURE A &&operator op##=(A &&a, const B &b) {                                                     \
    a = a op b;                                                                                          \
    return static_cast<A &&>(a);                                                                         \
  }                                                                                                      \
  template <class A, class B, CPMOD_IF(std::is_arithmetic<A>::value && is_ours<B> && B::is_fixed)>       \
  CPMOD_PURE A &operator op##=(A &a, const B &b) { return a = A(a op b); }
CPMOD_ASSIGNMENT(+) CPMOD_ASSIGNMENT(-) CPMOD_ASSIGNMENT(*) CPMOD_ASSIGNMENT(/) CPMOD_ASSIGNMENT(%)
CPMOD_ASSIGNMENT(&) CPMOD_ASSIGNMENT(|) CPMOD_ASSIGNMENT(^) CPMOD_ASSIGNMENT(<<) CPMOD_ASSIGNMENT(>>)

#define CPMOD_STEP(op)                                                                                   \
  template <class A, CPMOD_IF(is_ours<A>)> CPMOD_PURE A &operator op##op(A &a) { return a op##= true; }  \
  template <class A, CPMOD_IF(is_ours<A>)> CPMOD_PURE std::remove_cv_t<A> operator op##op(A &a, int) {   \
    std::remove_cv_t<A> before = a;                                                                      \
    a op##= true;                                                                                        \
    return before;                                                                                       \
  }
CPMOD_STEP(+)
CPMOD_STEP(-)

// Printing is no part of the hardware. It only has to compile.
template <class Stream, class A, CPMOD_IF(is_ours<A>), class = typename Stream::char_type>
Stream &operator<<(Stream &stream, const A &a) { return stream << a.to_double(), stream; }

}  // namespace cpmod
#endif
