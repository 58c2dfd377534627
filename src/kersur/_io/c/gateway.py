"""The MEX gateway of an exported model. `$` stands for the user's name."""

GATEWAY = """\
/* A MEX gateway for a kernel surrogate, written by kersur. Build it with one of
 *
 *     mex {stem}.c
 *     mkoctfile --mex {stem}.c
 *
 * X is m-by-{d}, with a point in each row.
 *
 *     [Y, J, H] = {stem}(X)        m-by-q values, m-by-q-by-d Jacobians, and any Hessians
 *     ok = {stem}(X, 'in_range')   m-by-1
 *     S = {stem}(X, 'std')         m-by-q, if it was exported */
#include "mex.h"

#include "{source}"

#define HAS_HESSIAN {hessian:d}
#define HAS_STD {std:d}

enum {{ VALUES, RANGE, DEVIATIONS }};

static int task_of(int nrhs, const mxArray *prhs[])
{{
    char name[16] = "";
    if (nrhs < 1 || nrhs > 2)
        mexErrMsgIdAndTxt("kersur:arguments", "Give X, and perhaps 'in_range' or 'std'.");
    if (nrhs == 1)
        return VALUES;
    if (mxIsChar(prhs[1]) && mxGetNumberOfElements(prhs[1]) < sizeof name)
        mxGetString(prhs[1], name, sizeof name);
    if (HAS_STD && strcmp(name, "std") == 0)
        return DEVIATIONS;
    if (strcmp(name, "in_range") != 0)
        mexErrMsgIdAndTxt("kersur:arguments", HAS_STD ? "The option must be 'in_range' or 'std'."
                          : "The option must be 'in_range'. For 'std', export with std=True.");
    return RANGE;
}}

static size_t point_count(const mxArray *X)
{{
    if (!mxIsDouble(X) || mxIsComplex(X) || mxIsSparse(X))
        mexErrMsgIdAndTxt("kersur:type", "X must be a full, real array of doubles.");
    const size_t count = mxGetNumberOfElements(X);
    const int is_vector = mxGetM(X) == 1 || mxGetN(X) == 1;
    const int fits = mxGetN(X) == $_D || (is_vector && ($_D == 1 || count == $_D));
    if (mxGetNumberOfDimensions(X) != 2 || !fits)
        mexErrMsgIdAndTxt("kersur:shape", "X must be m-by-%d, with a point in each row.", $_D);
    return count / $_D;
}}

void mexFunction(int nlhs, mxArray *plhs[], int nrhs, const mxArray *prhs[])
{{
    const int task = task_of(nrhs, prhs), results = nlhs ? nlhs : 1;
    const size_t m = point_count(prhs[0]), d = $_D, q = $_Q;
    const mwSize shape[] = {{(mwSize)m, $_Q, $_D, $_D}};
    const double *X = mxGetPr(prhs[0]);
    if (results > (task == VALUES ? 2 + HAS_HESSIAN : 1))
        mexErrMsgIdAndTxt("kersur:results", "Too many results. Hessians need hessian=True.");
    for (int r = 0; r < results; r++)
        plhs[r] = task == RANGE ? mxCreateLogicalMatrix((mwSize)m, 1)
                                : mxCreateNumericArray(2 + r, shape, mxDOUBLE_CLASS, mxREAL);
    /* C has a point's numbers side by side, and MATLAB has the points side by side. */
    const size_t block = task == VALUES && results == 1 && m > 1 ? 64 : 1;
    const size_t numbers = block * (d + q) + q * d * (results > 2 ? d + 1 : 1);
    double *x = (double *)mxMalloc(numbers * sizeof(double));
    double *y = x + block * d, *slopes = y + block * q;
    for (size_t first = 0; first < m; first += block) {{
        const size_t count = m - first < block ? m - first : block;
        for (size_t k = 0; k < count * d; k++) x[k] = X[first + k / d + k % d * m];
        if (task == RANGE) {{
            mxGetLogicals(plhs[0])[first] = $_in_range(x) != 0;
            continue;
        }}
        if (task == VALUES) $_evaluate_batch(count, x, y, results > 1 ? slopes : NULL);
#if HAS_STD
        else $_std(x, y);
#endif
#if HAS_HESSIAN
        if (results > 2) $_hessian(x, slopes + q * d);
#endif
        for (int r = 0; r < results; r++) {{
            const size_t each = r == 0 ? 1 : r == 1 ? d : d * d;
            const double *source = r == 0 ? y : r == 1 ? slopes : slopes + q * d;
            double *target = mxGetPr(plhs[r]) + first;
            for (size_t i = 0; i < count; i++)
                for (size_t c = 0; c < q; c++)
                    for (size_t k = 0; k < each; k++) target[i + (c + k * q) * m] = *source++;
        }}
    }}
    mxFree(x);
}}
"""
