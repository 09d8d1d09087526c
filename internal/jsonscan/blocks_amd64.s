#include "textflag.h"

// A block is in Y0 and Y1. A mask has one bit for each of its bytes.

#define FILL(char, x, y) MOVQ $char, AX; VMOVQ AX, x; VPBROADCASTB x, y

// MASK gathers the results in Y2 and Y3.
#define MASK(mask) VPMOVMSKB Y2, AX; VPMOVMSKB Y3, mask; SHLQ $32, mask; ORQ AX, mask

#define EQUAL(y, mask) VPCMPEQB Y0, y, Y2; VPCMPEQB Y1, y, Y3; MASK(mask)

#define OR_EQUAL(y) VPCMPEQB Y0, y, Y4; VPOR Y4, Y2, Y2; VPCMPEQB Y1, y, Y4; VPOR Y4, Y3, Y3

// func skipBlocks(data []byte) int
TEXT ·skipBlocks(SB), NOSPLIT, $0-32
	MOVQ data_base+0(FP), SI
	MOVQ data_len+8(FP), DI
	SUBQ $64, DI                    // where the last whole block starts
	XORQ DX, DX                     // the position
	MOVQ $0xaaaaaaaaaaaaaaaa, R11   // the odd bits
	FILL(0x20, X8, Y8)
	FILL(0x22, X9, Y9)              // quote
	FILL(0x5c, X10, Y10)            // backslash
	FILL(0x6e, X11, Y11)            // n
	FILL(0x74, X12, Y12)            // t
	FILL(0x72, X13, Y13)            // r

block:
	CMPQ    DX, DI
	JGT     done
	VMOVDQU (SI)(DX*1), Y0
	VMOVDQU 32(SI)(DX*1), Y1

	// R8 is where to stop. As signed bytes, controls and non-ASCII are below a space.
	VPCMPGTB Y0, Y8, Y2
	VPCMPGTB Y1, Y8, Y3
	OR_EQUAL(Y9)
	MASK(R8)
	EQUAL(Y10, R9)
	TESTQ    R9, R9
	JNZ      escapes
	TESTQ    R8, R8
	JNZ      stop
	ADDQ     $64, DX
	JMP      block

escapes:
	// In a run of backslashes, the first, third and so on begin escapes. Subtracting
	// borrows along each run, which tells those from the others. R9 keeps only them.
	LEAQ (R9)(R9*1), R10
	ORQ  R11, R10
	SUBQ R9, R10
	XORQ R11, R10
	ANDQ R10, R9

	// An escaped quote is no stop. An escape of anything but " \ n t r is one.
	LEAQ     (R9)(R9*1), R10
	NOTQ     R10
	ANDQ     R10, R8
	VPCMPEQB Y0, Y9, Y2
	VPCMPEQB Y1, Y9, Y3
	OR_EQUAL(Y10)
	OR_EQUAL(Y11)
	OR_EQUAL(Y12)
	OR_EQUAL(Y13)
	MASK(BX)
	ORQ      R10, BX
	NOTQ     BX
	SHRQ     $1, BX
	ORQ      BX, R8
	JNZ      stop

	// An escape that begins in the last byte starts the next block.
	SHRQ $63, R9
	ADDQ $64, DX
	SUBQ R9, DX
	JMP  block

stop:
	BSFQ R8, R8
	ADDQ R8, DX

done:
	VZEROUPPER
	MOVQ DX, ret+24(FP)
	RET
