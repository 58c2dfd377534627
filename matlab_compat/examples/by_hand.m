% An expansion built by hand, in the Newton basis, that interpolates four values. It needs KerMor.
x = [0, 1, 0, 1; 0, 0, 1, 1];
fx = [1, 2, 3, 5];

kexp = kernels.KernelExpansion;
kexp.Kernel = kernels.GaussKernel;
kexp.Kernel.setGammaForDistance(2, 0.01);
kexp.Centers.xi = x;
kexp.Base = chol(kexp.getKernelMatrix, 'lower');
kexp.Ma = (kexp.Base \ fx')';

err = max(abs(kexp.evaluate(x) - fx));
J = kexp.getStateJacobian([0.5; 0.5]);
plain = kexp.toTranslateBase;
fprintf('error %.0e, slope %.3f %.3f, norm %.3f\n', err, J(1), J(2), plain.NativeNorm);
