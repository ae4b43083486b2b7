// ap_int, ap_uint, ap_fixed and ap_ufixed, with references to their ranges and bits.
#ifndef CPMOD_NUMBERS_H
#define CPMOD_NUMBERS_H
#pragma clang system_header
#include <cpmod_rounding.h>

#include <iosfwd>

template <int W> struct ap_int;
template <int W> struct ap_uint;
template <int W, int I, ap_q_mode Q = AP_TRN, ap_o_mode O = AP_WRAP, int N = 0> struct ap_fixed;
template <int W, int I, ap_q_mode Q = AP_TRN, ap_o_mode O = AP_WRAP, int N = 0> struct ap_ufixed;

namespace cpmod {

template <int W, bool S> using integer = std::conditional_t<S, ap_int<W>, ap_uint<W>>;
template <int W, int I, bool S, bool Fixed>
using result = std::conditional_t<Fixed, std::conditional_t<S, ap_fixed<W, I>, ap_ufixed<W, I>>, integer<W, S>>;

template <class T, class Raw> CPMOD_PURE T of_raw(Raw raw) {
  T number(0);
  number.V = bits<T::width>(raw);
  return number;
}

// What an integer of this width turns into where C++ needs one of its own.
template <int W, bool S>
using builtin = std::conditional_t<(W > 32), std::conditional_t<S, long long, unsigned long long>,
                                   std::conditional_t<S || W < 32, int, unsigned>>;

// The methods that only read. `Self` has `raw()` and `length()`.
template <class Self, int W, int I, bool S, bool Fixed> struct readable : made_of_bits {
  static constexpr int width = W, iwidth = I;
  static constexpr bool sign_flag = S, is_fixed = Fixed;

  CPMOD_PURE bits<W> all() const { return static_cast<const Self *>(this)->raw(); }
  template <class T> CPMOD_PURE T as() const {
    if constexpr (std::is_same<T, bool>::value) {
      return all() != 0;
    } else if constexpr (is_floating<T>) {
      constexpr T unit = power_of_two(I - W);
      return extended<T, W, S>(all()) * unit;
    } else {
      return T(converted<CHAR_BIT * sizeof(T), 0, false, AP_TRN_ZERO, AP_WRAP, W, W - I, S>(all()));
    }
  }
  CPMOD_PURE bool to_bool() const { return as<bool>(); }
  CPMOD_PURE char to_char() const { return as<char>(); }
  CPMOD_PURE unsigned char to_uchar() const { return as<unsigned char>(); }
  CPMOD_PURE short to_short() const { return as<short>(); }
  CPMOD_PURE unsigned short to_ushort() const { return as<unsigned short>(); }
  CPMOD_PURE int to_int() const { return as<int>(); }
  CPMOD_PURE unsigned to_uint() const { return as<unsigned>(); }
  CPMOD_PURE long to_long() const { return as<long>(); }
  CPMOD_PURE unsigned long to_ulong() const { return as<unsigned long>(); }
  CPMOD_PURE long long to_int64() const { return as<long long>(); }
  CPMOD_PURE unsigned long long to_uint64() const { return as<unsigned long long>(); }
  CPMOD_PURE float to_float() const { return as<float>(); }
  CPMOD_PURE double to_double() const { return as<double>(); }
  std::string to_string(int radix = 2, bool is_signed = S) const;  // no hardware, and so a call like any other

  CPMOD_PURE bool iszero() const { return all() == 0; }
  CPMOD_PURE bool is_zero() const { return all() == 0; }
  CPMOD_PURE bool sign() const { return S && test(W - 1); }
  CPMOD_PURE bool is_neg() const { return sign(); }
  CPMOD_PURE bool test(int index) const { return bits<1>(wired_right<W, false>(all(), index)); }
  CPMOD_PURE bool get_bit(int index) const { return test(index); }
  CPMOD_PURE bool and_reduce() const { return all() == wired_mask<W>(static_cast<const Self *>(this)->length()); }
  CPMOD_PURE bool or_reduce() const { return all() != 0; }
  CPMOD_PURE bool xor_reduce() const { return __builtin_popcountg(all()) & 1; }
  CPMOD_PURE bool nand_reduce() const { return !and_reduce(); }
  CPMOD_PURE bool nor_reduce() const { return !or_reduce(); }
  CPMOD_PURE bool xnor_reduce() const { return !xor_reduce(); }
  CPMOD_PURE int countLeadingZeros() const { return __builtin_clzg(all(), W); }
  CPMOD_PURE bool operator!() const { return all() == 0; }
};

// The bits of a number or a reference, in W bits. Of a fixed-point number that is its whole part.
template <int W, class T> CPMOD_PURE bits<W> whole_part(const T &number) { return ap_uint<W>(number).V; }

// x.range(high, low), whose length is known only when it runs
template <class Owner, int W = Owner::width> struct range_of : readable<range_of<Owner, W>, W, W, false, false> {
  Owner &owner;
  int high, low;
  CPMOD_PURE range_of(Owner &owner, int high, int low) : owner(owner), high(high), low(low) {}
  CPMOD_PURE range_of(const range_of &) = default;
  CPMOD_PURE bits<W> raw() const { return wired_slice<W>(owner.V, high, low); }
  CPMOD_PURE int length() const { return (high < low ? low - high : high - low) + 1; }
  CPMOD_PURE ap_uint<W> get() const { return *this; }
  CPMOD_PURE operator unsigned long long() const { return raw(); }
  template <class T> CPMOD_PURE range_of &operator=(const T &part) {
    owner.V = wired_splice<W>(owner.V, high, low, whole_part<W>(part));
    return *this;
  }
  CPMOD_PURE range_of &operator=(const range_of &part) { return *this = part.get(); }
};

// x[index]
template <class Owner> struct bit_of : readable<bit_of<Owner>, 1, 1, false, false> {
  Owner &owner;
  int index;
  CPMOD_PURE bit_of(Owner &owner, int index) : owner(owner), index(index) {}
  CPMOD_PURE bit_of(const bit_of &) = default;
  CPMOD_PURE bits<1> raw() const { return owner.test(index); }
  CPMOD_PURE int length() const { return 1; }
  CPMOD_PURE bool get() const { return raw(); }
  CPMOD_PURE operator bool() const { return raw(); }
  CPMOD_PURE bool operator~() const { return !raw(); }
  template <class T> CPMOD_PURE bit_of &operator=(const T &bit) {
    owner.set_bit(index, bit != 0);
    return *this;
  }
  CPMOD_PURE bit_of &operator=(const bit_of &bit) { return *this = bit.get(); }
};

// (high, low). Each is a reference to a variable, or a copy of what has no name.
template <class High, class Low, int W = format<std::decay_t<High>>::W + format<std::decay_t<Low>>::W>
struct joined : readable<joined<High, Low, W>, W, W, false, false> {
  High high;
  Low low;
  CPMOD_PURE joined(High high, Low low) : high(high), low(low) {}
  CPMOD_PURE joined(const joined &) = default;
  CPMOD_PURE bits<W> wired_join() const { return wired_left<W>(high.raw(), low.length()) | bits<W>(low.raw()); }
  CPMOD_PURE bits<W> raw() const { return wired_join(); }
  CPMOD_PURE int length() const { return high.length() + low.length(); }
  CPMOD_PURE ap_uint<W> get() const { return *this; }
  CPMOD_PURE operator unsigned long long() const { return raw(); }
  template <class T> CPMOD_PURE joined &operator=(const T &both) {
    bits<W> given = whole_part<W>(both);
    low = of_raw<ap_uint<W>>(given & wired_mask<W>(low.length()));
    high = of_raw<ap_uint<W>>(wired_right<W, false>(given, low.length()) & wired_mask<W>(high.length()));
    return *this;
  }
  CPMOD_PURE joined &operator=(const joined &both) { return *this = both.get(); }
};

template <class A, class B, CPMOD_IF(is_ours<std::decay_t<A>> && is_ours<std::decay_t<B>>)>
CPMOD_PURE joined<A, B> operator,(A &&high, B &&low) { return {high, low}; }

template <class T> constexpr bool never = false;

// With a copy constructor of its own, a number of two machine words is not cut in two where it is an argument.
template <bool OfTwoWords> struct passed {};
template <> struct passed<true> {
  passed() = default;
  constexpr passed(const passed &) {}
  passed &operator=(const passed &) = default;
};

template <int W, int I, bool S, bool Fixed, ap_q_mode Q = AP_TRN, ap_o_mode O = AP_WRAP, int N = 0>
struct number : readable<number<W, I, S, Fixed, Q, O, N>, W, I, S, Fixed>, passed<(64 < W && W <= 128)> {
  static_assert(W > 0, "the width of an ap_int or ap_fixed must be at least 1");
  static_assert(O != AP_WRAP_SM && (O != AP_WRAP || N == 0), "cpmod's ap_fixed lacks AP_WRAP_SM and saturation bits");
  static constexpr ap_q_mode qmode = Q;
  static constexpr ap_o_mode omode = O;
  bits<W> V;

  number() = default;
  template <class T, CPMOD_IF(is_number<T>), class From = format<T>>
  CPMOD_PURE number(const T &other)
      : V(converted<W, W - I, S, Fixed ? Q : AP_TRN_ZERO, O, From::W, From::F, From::S>(From::raw(other))) {}
  template <class T, CPMOD_IF(is_floating<T>)>
  CPMOD_PURE number(T other) : V(Fixed ? from_double<W, W - I, S, Q, O>(other) : bits<W>(signed_bits<larger(W + 1, 64)>(other))) {}
  template <class T, CPMOD_IF(std::is_same<T, char>::value)> number(const T *, int = 0) {
    static_assert(never<T>, "cpmod's ap_int and ap_fixed lack the constructor from a string; write a number");
  }
  template <class T> CPMOD_INLINE void assign(const T &other) volatile { V = number(other).V; }

  CPMOD_PURE bits<W> raw() const { return V; }
  CPMOD_INLINE bits<W> raw() const volatile { return V; }
  CPMOD_PURE int length() const { return W; }

  CPMOD_PURE range_of<number> range(int high = W - 1, int low = 0) { return {*this, high, low}; }
  CPMOD_PURE range_of<const number> range(int high = W - 1, int low = 0) const { return {*this, high, low}; }
  CPMOD_PURE range_of<number> operator()(int high, int low) { return range(high, low); }
  CPMOD_PURE range_of<const number> operator()(int high, int low) const { return range(high, low); }
  CPMOD_PURE bit_of<number> bit(int index) { return {*this, index}; }
  CPMOD_PURE bit_of<const number> bit(int index) const { return {*this, index}; }
  template <class T> CPMOD_PURE bit_of<number> operator[](const T &index) { return bit(index); }
  template <class T> CPMOD_PURE bit_of<const number> operator[](const T &index) const { return bit(index); }
  template <class T> CPMOD_PURE auto concat(const T &low) const { return (*this, low).get(); }
  CPMOD_PURE integer<larger(I, 1), S> to_ap_int_base() const { return *this; }
  CPMOD_PURE integer<larger(I, 1), S> to_ap_int() const { return *this; }

  CPMOD_PURE void set_bit(int index, bool bit) { V = wired_splice<W>(V, index, index, bit); }
  CPMOD_PURE void set(int index, bool bit = true) { set_bit(index, bit); }
  CPMOD_PURE void clear(int index) { set_bit(index, false); }
  CPMOD_PURE void invert(int index) { V ^= wired_left<W>(1, index); }
  CPMOD_PURE void b_not() { V = ~V; }
  CPMOD_PURE number &reverse() { return V = wired_reversed<W>(V), *this; }
  CPMOD_PURE number &lrotate(int count) { return V = wired_left<W>(V, count) | wired_right<W, false>(V, W - count), *this; }
  CPMOD_PURE number &rrotate(int count) { return lrotate(W - count); }
};

}  // namespace cpmod

template <int W, bool S> struct ap_int_base : cpmod::number<W, W, S, false> {
  using cpmod::number<W, W, S, false>::number;
  CPMOD_PURE operator cpmod::builtin<W, S>() const { return this->template as<cpmod::builtin<W, S>>(); }
  // A template, since `switch` needs a single conversion.
  template <class T, CPMOD_IF(std::is_arithmetic<T>::value)>
  CPMOD_INLINE operator T() const volatile { return cpmod::extended<T, W, S>(this->V); }
};

template <int W, int I, bool S, ap_q_mode Q = AP_TRN, ap_o_mode O = AP_WRAP, int N = 0>
struct ap_fixed_base : cpmod::number<W, I, S, true, Q, O, N> {
  using cpmod::number<W, I, S, true, Q, O, N>::number;
  template <class T, CPMOD_IF(std::is_arithmetic<T>::value)> CPMOD_PURE operator T() const { return this->template as<T>(); }
};

// The base class is the rest of the arguments.
#define CPMOD_NUMBER(name, ...)                                                                                      \
  struct name : __VA_ARGS__ {                                                                                        \
    using Base = __VA_ARGS__;                                                                                        \
    name() = default;                                                                                                \
    template <class T, CPMOD_IF(cpmod::is_number<T> || cpmod::is_floating<T>)>                                       \
    CPMOD_PURE name(const T &other) : Base(other) {}                                                                 \
    template <class T, CPMOD_IF(std::is_same<T, char>::value)> name(const T *text, int radix = 0) : Base(text) {}    \
    template <class T, CPMOD_IF(cpmod::is_number<T> || cpmod::is_floating<T>)>                                       \
    CPMOD_PURE name &operator=(const T &other) { return this->V = Base(other).V, *this; }                            \
    template <class T, CPMOD_IF(cpmod::is_number<T> || cpmod::is_floating<T>)>                                       \
    CPMOD_INLINE void operator=(const T &other) volatile { this->assign(other); }                                    \
  }
template <int W> CPMOD_NUMBER(ap_int, ap_int_base<W, true>);
template <int W> CPMOD_NUMBER(ap_uint, ap_int_base<W, false>);
template <int W, int I, ap_q_mode Q, ap_o_mode O, int N> CPMOD_NUMBER(ap_fixed, ap_fixed_base<W, I, true, Q, O, N>);
template <int W, int I, ap_q_mode Q, ap_o_mode O, int N> CPMOD_NUMBER(ap_ufixed, ap_fixed_base<W, I, false, Q, O, N>);
#undef CPMOD_NUMBER

#endif
