% Support vector regression of a damped wave. It needs KerMor.
x = linspace(0, 5, 120);
fx = exp(-x / 2) .* cos(4 * x);

kexp = kernels.KernelExpansion;
kexp.Kernel = kernels.GaussKernel(0.6);
kexp.Centers.xi = x;

svr = general.regression.ScalarEpsSVR_SMO;
svr.Eps = 0.02;
svr.Lambda = 0.01;
svr.init(kexp);
[ci, svidx, flag] = svr.computeKernelCoefficients(fx, []);

kexp.Centers.xi = x(:, svidx);
kexp.Ma = ci';
err = max(abs(kexp.evaluate(x) - fx));
fprintf('%d support vectors, flag %d, error %.3f\n', length(svidx), flag, err);
