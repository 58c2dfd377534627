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
for k = 1:numel(maps)
  ends = cat(3, kersur_mapped_outputs(maps{k}, low), kersur_mapped_outputs(maps{k}, high));
  low = min(ends, [], 3);
  high = max(ends, [], 3);
end
end
