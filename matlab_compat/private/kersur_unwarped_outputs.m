function [S, slopes] = kersur_unwarped_outputs(model, V)
%KERSUR_UNWARPED_OUTPUTS  A surrogate's outputs for the warped ones V, and their derivatives in V.
S = V;
slopes = ones(size(V));
for c = find(model.output_warps(:, 1)).'
  warp = model.output_warps(c, :);
  v = V(:, c);
  if warp(1) == 1
    slopes(:, c) = warp(3) * exp(min(max(v, -700), 700));
    S(:, c) = warp(2) + slopes(:, c);
  else
    z = warp(4) ./ (2 * warp(4) - min(v, warp(4)));
    slopes(:, c) = z .^ 2;
    S(:, c) = warp(4) * z + max(v - warp(4), 0);
  end
end
if isfield(model, 'output_bounds')
  clipped = min(max(S, model.output_bounds(1, :)), model.output_bounds(2, :));
  slopes(clipped ~= S) = 0;
  S = clipped;
end
S(isnan(V)) = NaN;
end
