function [low, high] = kersur_interval(model, X, level)
%KERSUR_INTERVAL  Bounds that hold a new observation, as kersur.interval gives them.
%   [LOW, HIGH] = KERSUR_INTERVAL(MODEL, X) takes m points as the rows of X and gives m-by-q
%   bounds that hold with the probability 0.9.
%   [LOW, HIGH] = KERSUR_INTERVAL(MODEL, X, LEVEL) is for another probability.
%
%   See also KERSUR_STD, KERSUR_EVALUATE.

if nargin < 3
  level = 0.9;
end
if ~(isnumeric(level) && isscalar(level) && level > 0 && level < 1)
  error('kersur:level', 'LEVEL must be one number between 0 and 1.');
end
[V, D, maps] = kersur_warped_errors(model, X, 1);
levels = [0 0.2 0.4 0.5 0.6 0.7 0.8 0.85 0.9 0.95 0.975 0.99 0.999 0.9999];
half = D .* interp1(-log1p(-levels), model.error_widths, -log1p(-level), 'linear', 'extrap');
low = V - half;
high = V + half;
for c = find(maps{1}.output_warps(:, 1) == 1 & maps{1}.output_warps(:, 4) > 0).'
  % Below its knee, a logarithm of the error model goes on along its tangent.
  warp = maps{1}.output_warps(c, :);
  bend = log(warp(4));
  ends = [low(:, c), high(:, c)];
  ends = warp(2) + warp(3) * (exp(min(max(ends, bend), 700)) + warp(4) * min(ends - bend, 0));
  ends(isnan(half(:, c)), :) = NaN;
  [low(:, c), high(:, c)] = deal(ends(:, 1), ends(:, 2));
  maps{1}.output_warps(c, 1) = 0;
end
for k = 1:numel(maps)
  ends = cat(3, kersur_mapped_outputs(maps{k}, low), kersur_mapped_outputs(maps{k}, high));
  low = min(ends, [], 3);
  high = max(ends, [], 3);
end
end
