"""The papers of the published methods, as the report cites them."""

WANG_2021 = (
    "Wang, Zheng, Wang, Shen and Huang (2021), Object-scale adaptive convolutional neural networks for high-spatial "
    "resolution remote sensing image classification, IEEE JSTARS 14"
)
FU_2018 = (
    "Fu, Ma, Li and Johnson (2018), Using convolutional neural network to identify irregular segmentation objects "
    "from very high-resolution remote sensing imagery, Journal of Applied Remote Sensing 12(2), 025010"
)
LI_2022 = (
    "Li, Li, Samat, Xu, Liu and Zhu (2022), An object-oriented CNN model based on improved superpixel segmentation "
    "for high-resolution remote sensing image classification, IEEE JSTARS 15"
)
CHEN_2019 = (
    "Chen and Ming (2019), Superpixel classification of high spatial resolution remote sensing image based on "
    "multi-scale CNN and scale parameter estimation"
)
ZHANG_2020 = (
    "Zhang, Li, Qiu, Gao, Zhang, Du and Liu (2020), EMMCNN: an ETPS-based multi-scale and multi-feature method using "
    "CNN for high spatial resolution image land-cover classification, Remote Sensing 12(1), 66"
)
