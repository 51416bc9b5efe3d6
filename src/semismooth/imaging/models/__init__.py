"""Total variation with other data terms than denoising's: what deblur, inpaint and segment run."""
