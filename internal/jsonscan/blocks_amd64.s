#include "textflag.h"

// A block is in Y0 and Y1. A mask has one bit for each of its bytes.

#define FILL(char, x, y) MOVQ $char, AX; VMOVQ AX, x; VPBROADCASTB x, y

// MASK gathers the results for the two halves of a block.
#define MASK(low, high, mask) VPMOVMSKB low, AX; VPMOVMSKB high, mask; SHLQ $32, mask; ORQ AX, mask

// STOPS finds quotes, controls and bytes that are not ASCII. With bit 1 flipped,
// and taken as signed, just those are below 0x21.
#define STOPS(half, found) VPXOR half, Y8, found; VPCMPGTB found, Y9, found

// ESCAPABLE finds the quote, and the bytes that are their own entry in letters.
#define ESCAPABLE(half, found) VPSHUFB half, Y12, found; VPCMPEQB half, found, found; VPCMPEQB half, Y11, Y6; VPOR Y6, found, found

// letters holds r t f \ n / at the places of their low four bits. The b is left to
// the caller, since r has its place.
DATA  letters<>+0(SB)/8, $0xff66ff74ff72ffff
DATA  letters<>+8(SB)/8, $0x2f6eff5cffffffff
GLOBL letters<>(SB), RODATA|NOPTR, $16

// func skipBlocks(data []byte) int
TEXT ·skipBlocks(SB), NOSPLIT, $0-32
	MOVQ data_base+0(FP), SI
	MOVQ data_len+8(FP), DI
	SUBQ $64, DI            // where the last whole block starts
	XORQ DX, DX             // the position
	XORQ CX, CX             // 1 if the block's first byte is escaped
	FILL(0x02, X8, Y8)
	FILL(0x21, X9, Y9)
	FILL(0x5c, X10, Y10)    // backslash

	// This loop is for text without escapes, such as base64.
plain:
	CMPQ      DX, DI
	JGT       done
	VMOVDQU   (SI)(DX*1), Y0
	VMOVDQU   32(SI)(DX*1), Y1
	STOPS(Y0, Y2)
	STOPS(Y1, Y3)
	VPCMPEQB  Y0, Y10, Y4
	VPCMPEQB  Y1, Y10, Y5
	VPOR      Y2, Y3, Y2
	VPOR      Y4, Y5, Y4
	VPOR      Y2, Y4, Y2
	VPMOVMSKB Y2, AX
	TESTL     AX, AX
	JNZ       notPlain
	ADDQ      $64, DX
	JMP       plain

notPlain:
	MOVQ           $0xaaaaaaaaaaaaaaaa, R11 // the odd bits
	FILL(0x22, X11, Y11)                    // quote
	VBROADCASTI128 letters<>(SB), Y12

	// This one has no branch on whether a block holds escapes, which nothing could predict.
escapes:
	VMOVDQU  (SI)(DX*1), Y0
	VMOVDQU  32(SI)(DX*1), Y1
	STOPS(Y0, Y2)
	STOPS(Y1, Y3)
	MASK(Y2, Y3, R8)
	VPCMPEQB Y0, Y10, Y2
	VPCMPEQB Y1, Y10, Y3
	MASK(Y2, Y3, R9)
	ESCAPABLE(Y0, Y2)
	ESCAPABLE(Y1, Y3)
	MASK(Y2, Y3, BX)

	// In a run of backslashes, the first, third and so on begin escapes. Subtracting
	// borrows along each run, which tells those from the others. R9 keeps only them.
	ANDNQ R9, CX, R9
	LEAQ  (R9)(R9*1), R10
	ORQ   R11, R10
	SUBQ  R9, R10
	XORQ  R11, R10
	ANDQ  R10, R9

	// R10 is the escaped bytes. One of those is a stop unless it may be escaped.
	LEAQ  (CX)(R9*2), R10
	ANDNQ R8, R10, R8
	ANDNQ R10, BX, BX
	ORQ   BX, R8
	JNZ   stop
	SHRQ  $63, R9
	MOVQ  R9, CX
	ADDQ  $64, DX
	CMPQ  DX, DI
	JLE   escapes
	JMP   done

stop:
	BSFQ  R8, R8
	ADDQ  R8, DX
	BTQ   R8, R10
	SETCS CX

done:
	SUBQ CX, DX // from an escaped byte back to its backslash
	VZEROUPPER
	MOVQ DX, ret+24(FP)
	RET
