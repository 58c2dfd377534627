function C = kersur_times_factor(A, factor, derivative, j)
% As kersur_product, for a factor that depends on input j alone.
C = A .* factor;
if size(A, 3) > 1
  C(:, :, 1 + j) = C(:, :, 1 + j) + A(:, :, 1) .* derivative;
end
end
