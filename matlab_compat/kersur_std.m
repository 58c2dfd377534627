function D = kersur_std(model, X, noise)
%KERSUR_STD  The standard deviation of a model's error, as kersur.std gives it.
%   D = KERSUR_STD(MODEL, X) takes m points as the rows of X and gives m-by-q deviations.
%   D = KERSUR_STD(MODEL, X, true) adds the noise of a new observation.
%   Each call factorises a matrix of up to 2000 rows, so ask for many points at once.
%
%   See also KERSUR_INTERVAL, KERSUR_EVALUATE.

[V, D, maps] = kersur_warped_errors(model, X, double(nargin > 2 && noise));
warps = maps{1}.output_warps;
logs = warps(:, 1) == 1;
D(:, logs) = D(:, logs) .* max(exp(min(V(:, logs), 700)), warps(logs, 4).');
end
