// uint64_t multiply_add(uint64_t *sum, const uint64_t *a, uint64_t b, long limbs)
// sum += a * b, which returns the last carry. `limbs` is a positive multiple of 4; the arrays do not overlap.
// Two chains take turns in the flags, and the second goes on in the next iteration.

// Pipelined by cpmod, format 1, from carry.S for cortex-a55.
// Assumed: AAPCS64 --restrict
// `cpmod verify` checks this file against its source, and needs these comments.
// "op 3 of 1" is the source loop's third instruction in iteration 1, from 0.

	.text
	.globl	multiply_add
multiply_add:
	adds	x4, xzr, xzr
.Llimbs:
.Lpipelined1:
	// multiply_add:33: period 28, proved least
	// 2 stage(s), 1 iteration(s) in the kernel
	// guard
	sub     x5, x3, #9
	tbnz    x5, #63, .Lpipelined1_original
	// prologue
	sub     x3, x3, #9
	ldp     x12, x7, [x1], #16          // cycle 6, stage 0; op 1 of 0
	ldp     x6, x8, [x1], #16           // cycle 10, stage 0; op 6 of 0
	umulh   x5, x12, x2                 // cycle 12, stage 0
	mul     x12, x12, x2                // cycle 16, stage 0
	mul     x9, x6, x2                  // cycle 19, stage 0
	mul     x11, x8, x2                 // cycle 22, stage 0
	mul     x16, x7, x2                 // cycle 25, stage 0
.Lpipelined1_kernel:
	umulh   x10, x7, x2                 // cycle 0, stage 1
	ldp     x14, x13, [x0]              // cycle 1, stage 1; op 16 of 0
	adcs    x15, x12, x4                // cycle 3, stage 1
	umulh   x17, x6, x2                 // cycle 4, stage 1
	ldp     x12, x7, [x1], #16          // cycle 6, stage 0; op 1 of 1
	umulh   x4, x8, x2                  // cycle 8, stage 1
	adcs    x16, x16, x5                // cycle 8, stage 1
	adcs    x10, x9, x10                // cycle 9, stage 1
	ldp     x6, x8, [x1], #16           // cycle 10, stage 0; op 6 of 1
	adcs    x11, x11, x17               // cycle 12, stage 1
	umulh   x5, x12, x2                 // cycle 12, stage 0
	sub     x3, x3, #4                  // cycle 13, stage 0
	adc     x4, x4, xzr                 // cycle 14, stage 1
	adds    x9, x14, x15                // cycle 14, stage 1
	adcs    x13, x13, x16               // cycle 15, stage 1
	stp     x9, x13, [x0], #16          // cycle 16, stage 1; op 19 of 0
	mul     x12, x12, x2                // cycle 16, stage 0
	ldp     x14, x13, [x0]              // cycle 17, stage 1; op 20 of 0
	mul     x9, x6, x2                  // cycle 19, stage 0
	adcs    x10, x14, x10               // cycle 20, stage 1
	adcs    x11, x13, x11               // cycle 21, stage 1
	stp     x10, x11, [x0], #16         // cycle 22, stage 1; op 23 of 0
	mul     x11, x8, x2                 // cycle 22, stage 0
	mul     x16, x7, x2                 // cycle 25, stage 0
	tbz     x3, #63, .Lpipelined1_kernel // cycle 27, stage 0
	// epilogue
	umulh   x10, x7, x2                 // cycle 0, stage 1
	ldp     x14, x13, [x0]              // cycle 1, stage 1; op 16 of 1
	adcs    x15, x12, x4                // cycle 3, stage 1
	umulh   x17, x6, x2                 // cycle 4, stage 1
	umulh   x4, x8, x2                  // cycle 8, stage 1
	adcs    x16, x16, x5                // cycle 8, stage 1
	adcs    x10, x9, x10                // cycle 9, stage 1
	adcs    x11, x11, x17               // cycle 12, stage 1
	adc     x4, x4, xzr                 // cycle 14, stage 1
	adds    x9, x14, x15                // cycle 14, stage 1
	adcs    x13, x13, x16               // cycle 15, stage 1
	stp     x9, x13, [x0], #16          // cycle 16, stage 1; op 19 of 1
	ldp     x14, x13, [x0]              // cycle 17, stage 1; op 20 of 1
	adcs    x10, x14, x10               // cycle 20, stage 1
	adcs    x11, x13, x11               // cycle 21, stage 1
	stp     x10, x11, [x0], #16         // cycle 22, stage 1; op 23 of 1
	add     x3, x3, #5
.Lpipelined1_original:
	ldp	x13, x14, [x1], #16
	mul	x5, x13, x2
	umulh	x9, x13, x2
	mul	x6, x14, x2
	umulh	x10, x14, x2
	ldp	x13, x14, [x1], #16
	mul	x7, x13, x2
	umulh	x11, x13, x2
	mul	x8, x14, x2
	umulh	x12, x14, x2
	adcs	x5, x5, x4
	adcs	x6, x6, x9
	adcs	x7, x7, x10
	adcs	x8, x8, x11
	adc	x4, x12, xzr
	ldp	x13, x14, [x0]
	adds	x13, x13, x5
	adcs	x14, x14, x6
	stp	x13, x14, [x0], #16
	ldp	x13, x14, [x0]
	adcs	x13, x13, x7
	adcs	x14, x14, x8
	stp	x13, x14, [x0], #16
	sub	x3, x3, #4
	cbnz    x3, .Lpipelined1_original
	adc	x0, x4, xzr
	ret
