// From one fixed-point format to another: first quantisation, then overflow.
#ifndef CPMOD_ROUNDING_H
#define CPMOD_ROUNDING_H
#pragma clang system_header
#include <cpmod_bits.h>

enum ap_q_mode { AP_RND, AP_RND_ZERO, AP_RND_MIN_INF, AP_RND_INF, AP_RND_CONV, AP_TRN, AP_TRN_ZERO };
enum ap_o_mode { AP_SAT, AP_SAT_ZERO, AP_SAT_SYM, AP_WRAP, AP_WRAP_SM };

namespace cpmod {

// Whether to add one to a number that was cut off. `half` is the first bit lost, and `rest` any other.
template <ap_q_mode Q> CPMOD_PURE bool rounds_up(bool negative, bool odd, bool half, bool rest) {
  switch (Q) {
    case AP_RND: return half;
    case AP_RND_ZERO: return half & (negative | rest);
    case AP_RND_MIN_INF: return half & rest;
    case AP_RND_INF: return half & (!negative | rest);
    case AP_RND_CONV: return half & (odd | rest);
    case AP_TRN_ZERO: return negative & (half | rest);
    default: return false;
  }
}

// Quantises a number by dropping its last `Lost` bits. A negative `Lost` appends zeros.
template <int Lost, ap_q_mode Q, class Wide> CPMOD_PURE Wide quantised(Wide value) {
  if constexpr (Lost <= 0) {
    return value * (Wide(1) << -Lost);
  } else {
    Wide kept = value >> Lost, half = Wide(1) << (Lost - 1);
    return kept + Wide(rounds_up<Q>(value < 0, (kept & Wide(1)) != 0, (value & half) != 0, (value & (half - 1)) != 0));
  }
}

template <int W, bool S, ap_o_mode O, class Wide> CPMOD_PURE bits<W> limited(Wide value) {
  if constexpr (O == AP_WRAP) {
    return bits<W>(value);
  } else {
    constexpr Wide most = (Wide(1) << (W - S)) - Wide(1);
    constexpr Wide least = !S ? Wide(0) : O == AP_SAT_SYM ? -most : -most - Wide(1);
    if constexpr (O == AP_SAT_ZERO) return bits<W>(value > most || value < least ? Wide(0) : value);
    else return bits<W>(value > most ? most : value < least ? least : value);
  }
}

// Converts a number of `FromW` bits, with `FromF` behind the point, to another format.
template <int W, int F, bool S, ap_q_mode Q, ap_o_mode O, int FromW, int FromF, bool FromS>
CPMOD_PURE bits<W> converted(bits<FromW> raw) {
  constexpr int lost = FromF - F, for_sign_and_carry = Q == AP_TRN && O == AP_WRAP ? !FromS : 2;
  constexpr int needed = larger(larger(FromW + larger(-lost, 0), lost + 1), W) + for_sign_and_carry;
  if constexpr (lost == 0 && O == AP_WRAP) return extended<bits<W>, FromW, FromS>(raw);
  else return limited<W, S, O>(quantised<lost, Q>(extended<signed_bits<needed>, FromW, FromS>(raw)));
}

constexpr double power_of_two(int exponent) {
  double power = 1;
  for (; exponent > 0; exponent--) power *= 2;
  for (; exponent < 0; exponent++) power /= 2;
  return power;
}

// Converts a floating-point number by way of two more fraction bits: a guard bit and a sticky bit.
template <int W, int F, bool S, ap_q_mode Q, ap_o_mode O> CPMOD_PURE bits<W> from_double(double value) {
  constexpr int headroom = 24, Wide = larger(64, W + headroom);
  constexpr double scale = power_of_two(F + 1), limit = power_of_two(Wide - 3);
  double scaled = value * scale;
  if (O != AP_WRAP || __builtin_constant_p(scaled)) scaled = scaled > limit ? limit : scaled < -limit ? -limit : scaled;
  signed_bits<Wide> whole = signed_bits<Wide>(scaled);
  bool is_inexact = double(whole) != scaled;
  whole -= double(whole) > scaled;
  return converted<W, F, S, Q, O, Wide, F + 2, true>(bits<Wide>(whole * 2 + is_inexact));
}

}  // namespace cpmod
#endif
