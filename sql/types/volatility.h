/* When a function or a cast may be computed ahead of time. */
#pragma once

enum volatility {
	VOLATILITY_IMMUTABLE, /* while planning */
	VOLATILITY_STABLE,    /* once in each execution of a statement */
	VOLATILITY_VOLATILE,  /* never */
};
