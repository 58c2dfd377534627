% VKOGA with a grid of Wendland kernels, on three inputs. It needs KerMor.
f = @(x) [sin(2 * x(1, :)) .* x(2, :); exp(-sum(x .^ 2, 1))];
x = Utils.createCombinations(linspace(-1, 1, 9), linspace(-1, 1, 9), linspace(-1, 1, 9));
xv = Utils.createCombinations([-0.9, 0.1, 0.6], [-0.4, 0.3, 0.8], [-0.7, 0.2, 0.9]);

atd = data.ApproxTrainData(x, [], []);
atd.fxi = f(x);
avd = data.ApproxTrainData(xv, [], []);
avd.fxi = f(xv);

alg = approx.algorithms.VKOGA;
alg.MaxExpansionSize = 200;
alg.UsefScaling = true;
pairs = Utils.createCombinations([1, 2, 4], [2, 3]);
ec = kernels.config.ExpansionConfig;
ec.StateConfig = kernels.config.WendlandConfig('G', pairs(1, :), 'S', pairs(2, :), 'Dim', 3);
alg.ExpConfig = ec;

kexp = alg.computeApproximation(atd, avd);
centers = x(:, alg.Used);
err = max(Norm.L2(kexp.evaluate(xv) - avd.fxi));
fprintf('Gamma %g, k %d, %d centres, error %.1e\n', kexp.Kernel.Gamma, kexp.Kernel.k, size(centers, 2), err);
